"""The fit of each study by itself, with which a fit of several begins."""

from dataclasses import dataclass

import numpy as np

from mrash_cli.engine.joint.separate import joint_start
from mrash_cli.engine.joint.start import JointStart
from mrash_cli.engine.results import FitSummary
from mrash_cli.engine.solution import Solution
from mrash_cli.engine.summary_regression import SummaryFit, SummaryRegression


@dataclass
class StudyStart:
    """What that fit hands on. Its arrays are over the variants that it fitted."""

    start: JointStart
    summary: FitSummary
    heritability: float
    ridges: np.ndarray  # What ``WindowCheck`` added to the diagonal of the LD.


class SeparateStudy(SummaryRegression):
    """Once it has been fitted, it has a ``start``. Its settings must ask for no chains."""

    start: StudyStart

    def _result(self, trait: None, solution: Solution) -> SummaryFit:
        fit = super()._result(trait, solution)
        noise = solution.ascent.best.sigma2
        start = joint_start(solution, solution.state.working, noise, has_fixed_noise=True)
        self.start = StudyStart(start, fit.summary, fit.heritability, fit.ridges)
        return fit
