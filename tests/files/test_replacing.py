"""Writing over a file changes its contents, and nothing else about it."""

import os
import stat

import pytest

import nonprobpy as npp
from nonprobpy.cli import main
from nonprobpy.files.atomic import replacing
from tests.advice.support import DESIGN, ipw_fit
from tests.support import refused

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and links")


def command(flag):
    def run(path):
        panel, survey = (str(npp.datasets.example_file(f"{n}.csv")) for n in ("panel", "survey"))
        flags = ["--reference", survey, "--weights", "weight", "--selection", "~ sex"]
        assert main(["fit", panel, *flags, "--target", "spend", flag, str(path)]) == 0

    return run


WRITERS = {
    f"table{suffix}": lambda path: npp.write_data({"y": [1, 2]}, path)
    for suffix in (".csv", ".xlsx", ".parquet", ".sav", ".dta")
} | {
    "fit.pickle": lambda path: ipw_fit().save(path),
    "design.pickle": DESIGN.save,
    "report.html": lambda path: ipw_fit().report(path),
    "banner.xlsx": lambda path: ipw_fit().crosstab("votes", "sex").to_excel(path),
    "weights.csv": command("--weights-out"),
}


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("name", WRITERS)
def test_a_link_is_followed_and_the_mode_is_kept(tmp_path, name):
    (tmp_path / "vault").mkdir()
    (file := tmp_path / "vault" / "latest").write_text("old")
    file.chmod(0o640)
    os.utime(file, (0, 0))
    (link := tmp_path / name).symlink_to("vault/latest")
    WRITERS[name](link)
    assert link.is_symlink() and file.read_bytes() != b"old"
    assert mode_of(file) == 0o640 and file.stat().st_mtime > 0
    assert list(file.parent.iterdir()) == [file]


def test_a_private_file_is_private_while_it_is_written(tmp_path):
    (file := tmp_path / "out.csv").touch(0o600)
    with replacing(file) as partial:
        assert mode_of(partial) == 0o600
    assert mode_of(file) == 0o600


def test_the_group_is_kept(tmp_path):
    (file := tmp_path / "out.csv").touch()
    groups = {*os.getgroups(), *([1] if os.getuid() == 0 else [])} - {file.stat().st_gid}
    if not groups:
        pytest.skip("needs a user with a second group")
    os.chown(file, -1, min(groups))
    npp.write_data({"y": [1]}, file)
    assert file.stat().st_gid == min(groups)


@pytest.mark.parametrize("name", ["table.csv", "table.sav"])
def test_a_link_to_a_new_file_gives_it_the_usual_mode(tmp_path, name):
    (usual := tmp_path / "usual").touch()
    (link := tmp_path / name).symlink_to("new")
    WRITERS[name](link)
    assert link.is_symlink() and mode_of(tmp_path / "new") == mode_of(usual)


@pytest.mark.parametrize(
    ("target", "fault"),
    [("gone/out.csv", "no folder"), ("pipe", "not an ordinary"), ("out.csv", "not an ordinary")],
)
def test_a_link_that_leads_to_no_file_is_left_alone(tmp_path, target, fault):
    os.mkfifo(tmp_path / "pipe")
    (link := tmp_path / "out.csv").symlink_to(target)
    with refused(fault):
        npp.write_data({"y": [1]}, link)
    assert link.is_symlink() and (tmp_path / "pipe").is_fifo()
