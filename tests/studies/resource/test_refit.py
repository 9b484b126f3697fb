import numpy as np

from sunsurge.config.analysis import DayClasses
from sunsurge.studies.resource.refit import classes_of, clusters, refit


def test_refitting_finds_the_thresholds_behind_noisy_labels():
    random = np.random.default_rng(1)
    dimension, kt = random.uniform(1, 1.9, 1500), random.uniform(0.1, 0.8, 1500)
    truth = DayClasses(clear_dimension=1.12, overcast_dimension=1.7, overcast_kt=0.5)
    labels = classes_of(dimension, kt, truth)
    labels[::15] = random.integers(0, 3, 100)
    assert refit(dimension, kt, labels, DayClasses()) == truth


def test_a_threshold_without_evidence_stays():
    dimension, kt = np.linspace(1.005, 1.605, 61), np.full(61, 0.7)
    fitted = refit(dimension, kt, (dimension > 1.1).astype(int), DayClasses())
    assert fitted == DayClasses(clear_dimension=1.1)


def test_clusters_follow_the_sites_own_groups():
    random, truth = np.random.default_rng(2), np.repeat([0, 1, 2], 40)
    centres = np.array([(1.24, 0.75), (1.7, 0.6), (1.4, 0.34)])
    dimension, kt = (centres[truth] + random.normal(0, 0.03, (120, 2))).T
    assert (classes_of(dimension, kt, DayClasses()) != truth).sum() > 15
    assert (clusters(dimension, kt, DayClasses()) == truth).all()
