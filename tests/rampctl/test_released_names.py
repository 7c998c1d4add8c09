from tests.public_names import present_names, released_names


def test_no_released_name_has_disappeared(tmp_path, undrawn, forked_workers):
    """New names are welcome. `python -m tests.public_names` adds them to the list at a release."""
    released = released_names()
    assert released
    gone = sorted(released - present_names(tmp_path))
    assert not gone, "Users rely on these. Keep each, if only as an alias:\n" + "\n".join(gone)
