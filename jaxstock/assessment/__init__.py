"""An assessment as a whole: its settings, its run, its results and their saving."""
