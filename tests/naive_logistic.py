"""Logistic regression as the textbooks give it."""

import numpy as np


def expit(log_odds):
    return 1 / (1 + np.exp(-log_odds))


def irls(y, *columns):
    """The intercept, and then a coefficient for each column."""
    design = np.column_stack([np.ones(len(y)), *columns])
    beta = np.zeros(design.shape[1])
    for _ in range(12):
        risk = expit(design @ beta)
        beta += np.linalg.solve((design.T * risk * (1 - risk)) @ design, design.T @ (y - risk))
    return beta
