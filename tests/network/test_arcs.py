"""The numbering of receivers."""

from narrowlane.gnss.systems import Family
from narrowlane.network.arcs import receiver_keys


def test_receivers_keep_the_keys_that_checkpoints_with_four_families_gave_them():
    keys = receiver_keys(1000).reshape(1000, len(Family))
    assert keys[:, :4].ravel().tolist() == list(range(4000))
    assert len(set(keys.ravel().tolist())) == keys.size
