"""What the problems of ADAPT and the tuned VPA share."""

from jaxstock.models.ages.problem import AgeProblem
from jaxstock.models.vpa.sweep import Sweep


class VpaProblem(AgeProblem):
    """A problem whose cohorts are calculated backwards from their survivors and catches."""

    sweep: Sweep

    def is_positive(self, quantity: str) -> bool:
        return True
