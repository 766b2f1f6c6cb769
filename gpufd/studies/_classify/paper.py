"""The models that Rahmawati et al. (2021) try, and the accuracies that they report."""

from itertools import product

import numpy as np

from gpufd.studies._classify.svm import SVMS, Model

SCALES = (10, 15, 20)  # how many coarse-graining scales serve as features

# The paper's Tables 1 and 2, in per cent: for each estimator and number of scales, the six SVMs.
ACCURACIES = {
    "box_counting": [
        (68.7, 72.7, 62.3, 74.3, 73.0, 65.3),
        (72.3, 70.3, 65.3, 71.0, 72.3, 68.3),
        (70.7, 66.7, 67.7, 60.7, 70.7, 67.3),
    ],
    "higuchi": [
        (92.7, 95.7, 95.7, 92.0, 91.3, 90.7),
        (93.3, 95.0, 95.3, 92.3, 92.3, 91.3),
        (92.3, 93.7, 91.7, 91.7, 91.7, 91.3),
    ],
    "katz": [
        (81.3, 81.7, 79.7, 75.0, 79.0, 76.7),
        (86.7, 84.3, 80.3, 82.0, 85.7, 83.3),
        (87.3, 84.3, 83.0, 81.7, 88.3, 84.0),
    ],
    "sevcik": [
        (97.7, 98.3, 97.7, 97.3, 96.7, 86.3),
        (98.0, 98.0, 98.0, 97.3, 98.0, 96.7),
        (98.3, 98.0, 97.7, 98.0, 98.0, 97.0),
    ],
    "variance_fd": [
        (98.7, 99.0, 98.7, 98.0, 94.7, 87.7),
        (98.7, 98.7, 98.3, 98.3, 98.3, 98.0),
        (98.0, 98.7, 98.0, 98.3, 98.3, 98.0),
    ],
}
ESTIMATORS = tuple(ACCURACIES)
MODELS = [Model(*fields) for fields in product(ESTIMATORS, SCALES, SVMS)]
PERCENT_BY_MODEL = dict(zip(MODELS, np.ravel(list(ACCURACIES.values())), strict=True))
BEST_MODEL = Model("variance_fd", 10, "quadratic")
