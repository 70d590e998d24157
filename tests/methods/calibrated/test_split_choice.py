import numpy as np

from mixrank.methods.calibrated.split_choice import answered_together


def test_items_never_answered_together_are_not_kept_together():
    booklets = np.array([[1, 1, 1, 1, 0, 0], [0, 0, 1, 1, 1, 1], [1, 1, 0, 0, 1, 1]])
    overlap = booklets.T @ booklets / 3
    for turn in range(3):
        left, right = answered_together(((0, 2, 4), (1, 3, 5)), range(6), overlap, turn)
        assert len(left + right) == 4
        assert booklets[:, left + right].all(axis=1).any()
