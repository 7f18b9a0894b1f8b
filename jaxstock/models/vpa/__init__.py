"""The virtual population analysis (VPA) that ADAPT and the tuned VPA share.

A VPA takes the catch at age as exact, and works each cohort back from its last year. The equations
are in `jaxstock.dynamics.cohorts`.
"""
