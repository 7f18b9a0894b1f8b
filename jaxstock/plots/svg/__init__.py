"""Draw the plots straight to SVG, for the report.

Matplotlib takes longer to import and to draw a report than a second run takes for all its numbers.
A `Panel` has the part of its ``Axes`` that the plots use, so each plot is written once for both.
"""
