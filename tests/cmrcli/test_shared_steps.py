import pytest

from cmrcli.shared_steps import fit_tests_of_input
from cmrcore.settings.fit_tests import FitTests
from cmrformats.analysis_file import load_input


@pytest.mark.parametrize(
    ("header", "asked", "used"),
    [
        ("PROC CHMATRIX occasions=3\ngroups=1 FPool;", None, "fisher"),
        ("proc chmatrix occasions=3 groups=1 fpool;", "release", "release"),
        ("proc title no fpool; proc chmatrix occasions=3 groups=1 /* fpool */;", None, "release"),
    ],
)
def test_fpool_chooses_fishers_test_unless_a_method_is_given(tmp_path, header, asked, used):
    path = tmp_path / "newts.inp"
    path.write_text(f"{header}\n111 3;\n110 2;\n011 1;\n010 6;\nproc stop;")
    assert fit_tests_of_input(load_input(path), FitTests(method=asked)).analysis["method"] == used
