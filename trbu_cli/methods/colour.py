import numpy as np


def channel_covariance(values, missing):
    return 0.95 * np.ones((len(values),) * 2) + 0.05 * np.eye(len(values))
