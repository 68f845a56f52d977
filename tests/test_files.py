"""Files are written whole or not at all."""

import pytest

from ssg_bayes.runtime.files import replacing


def test_the_file_changes_only_at_the_end_and_keeps_its_mode_and_links(tmp_path):
    path, link = tmp_path / "a.txt", tmp_path / "link.txt"
    path.write_text("old")
    path.chmod(0o600)
    link.symlink_to(path)
    with replacing(link) as temporary:
        temporary.write_text("new")
        assert path.read_text() == "old"
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == (
        "new",
        0o600,
        True,
    )
    assert sorted(tmp_path.iterdir()) == [path, link]


@pytest.mark.parametrize("fault", [KeyboardInterrupt, OSError])
def test_an_exception_leaves_nothing_behind(tmp_path, fault):
    with pytest.raises(fault), replacing(tmp_path / "a.txt") as temporary:
        temporary.write_text("half")
        raise fault
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "cause"), [("absent/a.txt", "does not exist"), ("", "a folder")])
def test_a_bad_place_is_named(tmp_path, name, cause):
    with pytest.raises(ValueError, match=cause), replacing(tmp_path / name):
        pass
