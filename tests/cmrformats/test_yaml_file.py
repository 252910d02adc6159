import json

import pytest

from cmrcore.support import limits
from cmrcore.support.messages import InputError
from cmrformats.analysis_file import AnalysisFile, file_hashes, load_input
from cmrformats.yaml_file import read_yaml

CLEAN = """\
version: 1
data:
  path: birds.inp
  groups: {sex: [Mâle, Femelle]}
design:
  flood: time %in% c(2, 3)
models:
  - Phi: [~1, ~flood]
    p: {formula: ~time, link: loglog}
"""
START = "data: {path: birds.inp}\n"
MODELS = "models:\n  - {Phi: ~1}\n"


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "analysis.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_yaml(path)

    return read


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " \t\n\n"),
        CLEAN.replace("  ", "\xa0\xa0"),
        f"---\n{CLEAN}...\n",
        CLEAN.rstrip(),
    ],
)
def test_a_file_as_saved_reads_like_the_clean_one(read, saved):
    assert read(saved).content == read(CLEAN).content
    assert read(saved).content["data"]["groups"] == {"sex": ["Mâle", "Femelle"]}


@pytest.mark.parametrize("layout", [{"indent": "\t"}, {"separators": (",", ":")}])
def test_json_is_read(read, layout):
    content = read(CLEAN).content | {"name": "\U0001f426", "small": 1e-07}
    assert read(json.dumps(content, **layout)).content == content


def test_letter_case_quoted_numbers_and_empty_headings_are_understood(read):
    loose = read(START + "version: '1'\nmodels: [{p: {link: LogLog}}]\nchat: '1.5'\ncriterion: bic\ntests:\n")
    clean = read(START + "models: [{p: {link: loglog}}]\nchat: 1.5\ncriterion: BIC")
    assert loose.validate(AnalysisFile) == clean.validate(AnalysisFile)


def test_labels_stay_as_typed(read):
    labels = read("labels: [no, on, 007, 1_2, 2001-05-01, 12:30, ~1, 1.5, true, ~]").content["labels"]
    assert labels == ["no", "on", "007", "1_2", "2001-05-01", "12:30", "~1", 1.5, True, None]


def test_aliases_and_merge_keys_work(read):
    content = read("a: &base {Phi: ~1, p: ~1}\nb: {<<: *base, p: ~time}\nc: *base").content
    assert content["b"] == {"Phi": "~1", "p": "~time"}
    assert content["c"] == content["a"]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("", None, "is empty"),
        ("101 5;\n", None, "holds no settings"),
        (START, None, "'models' is missing"),
        (START + "modles: []", 2, "Did you mean 'models'?"),
        ("data:\n  path: a\n  begin_tim: 3\n" + MODELS, 3, "Did you mean 'begin_time'?"),
        (START + "models:\n  - Phi:\n      formla: ~1", 4, "Did you mean 'formula'?"),
        (START + "models:\n  - Phi:\n    - ~1\n    - {link: logitt}", 5, "Did you mean 'logit'?"),
        (START + "models:\n  - Phi: ~", 3, "a constant is ~1"),
        (START + "models:\n  - Phi: 1", 3, "expected text"),
        (START + "models: []", 2, "at least 1"),
        (START + MODELS + "tests:\n  - {type: lrt, reduced: a, genral: b}", 5, "Did you mean 'general'?"),
        (START + MODELS + "tests:\n  - {type: lrtt}", 5, "Did you mean 'lrt'?"),
        (START + MODELS + "tests:\n  - {reduced: a}", 5, "'type' is missing"),
        (START + MODELS + "tests:\n- type: gof\n  gof: ucare\n  model: [a]", 7, "not ['a']"),
        (START + MODELS + "tests:\n- type: gof\n  gof: ucar\n  model: a", 6, "Did you mean 'ucare'?"),
        (START + MODELS + "criterion: AICcc", 4, "Did you mean 'AICc'?"),
        (START + MODELS + "chat: -2", 4, "greater than 0, not -2"),
        (START + MODELS + "chat: .nan", 4, "finite"),
        (START + MODELS + "version: 2", 4, "'2' is not allowed"),
        ("data:\n  path: a\n  intervals:\n   - 1\n   - x\n" + MODELS, 5, "expected a number, not 'x'"),
        (START + MODELS + "models: []", 4, "already given on line 2"),
        (START + "models:\n  - {Phi: ~1, Phi: ~time}", 3, "already given"),
        ("data:\n  select: {where: time %in% c(1, 2)}", 2, "in quotes"),
        (START + "models:\n  - Phi: [~poly(Age, 2)]", 3, "in quotes"),
        ("design:\n  young: !adult", 2, "in quotes"),
        ("data:\n\tpath: a", 2, "instead of tabs"),
        ("models: [~1, ~time\nchat: 1\n", 1, "brackets"),
        ("a: 1\n---\nb: 2", 2, "one set of settings"),
        ("a: !!python/name:os.getcwd x", 1, "not allowed"),
        ("design:\n  a: ! time == 1982", 2, "in quotes"),
        ("# é\ndata: {select: {where: &w ! young}}", 2, "in quotes"),
        ('data: {path: "data\\swifts.inp"}', 1, "backslash"),
        ('data: {path: "D:\\U20417733\\a.inp"}', 1, "backslash"),
        ("a: !!int x", 1, "not a valid int"),
        ("a: *nowhere", 1, "undefined alias"),
        ("a: &loop [*loop]", 1, "nested deeper"),
        ("a: " + "[" * 3000 + "]" * 3000, None, "nested deeper"),
        ("a:\n" + "- " * 3000, None, "nested deeper"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_fault_gets_its_line_and_remedy(read, text, line, words):
    with pytest.raises(InputError) as refusal:
        read(text).validate(AnalysisFile)
    assert words in refusal.value.message
    assert refusal.value.file.endswith("analysis.yaml")
    assert refusal.value.line == line


def test_labels_keep_their_spelling(read):
    text = "version: 1\ndata: {path: a, groups: {s: [1.10, 1.1, 2E1]}}\nmodels: [{}]"
    assert read(text).validate(AnalysisFile).data.groups == {"s": ["1.10", "1.1", "2E1"]}


@pytest.mark.filterwarnings("error")
def test_an_anchor_may_be_used_again(read):
    assert read("a: &x 1\nb: &x 2\nc: *x").content["c"] == 2


def test_another_version_of_yaml_is_refused(read):
    with pytest.raises(InputError, match="Remove the %YAML line"):
        read("%YAML 1.3\n---\na: 1")


def test_aliases_cannot_multiply_without_end(read):
    levels = [f"l{level + 1}: &l{level + 1} [{', '.join([f'*l{level}'] * 9)}]" for level in range(15)]
    with pytest.raises(InputError, match="aliases expanded"):
        read("\n".join(["l0: &l0 [x]", *levels]))


def test_a_huge_file_is_refused(read):
    with pytest.raises(InputError, match="larger than the limit"):
        read("#" * (limits.YAML_BYTES + 1))


def test_a_refusal_from_the_engine_gets_the_line_of_its_key(read):
    with pytest.raises(InputError) as refusal, read(CLEAN).locating():
        raise InputError("no such link", key=("models", 0, "p", "link"))
    assert str(refusal.value).endswith("analysis.yaml, line 9, models[1].p.link: no such link")


def test_data_are_found_beside_the_analysis_file_and_flags_override_it(tmp_path):
    (tmp_path / "field").mkdir()
    (tmp_path / "field" / "birds.inp").write_text("101 5;\n110 3;\n")
    (tmp_path / "settings.txt").write_text("data:\n  path: field\\birds.inp\n  begin_time: 1990\n" + MODELS)
    given = load_input(tmp_path / "settings.txt", intervals=[1, 2])
    assert list(given.histories.times) == [1990, 1991, 1993]
    assert list(file_hashes(*given.files)) == ["settings.txt", "birds.inp"]


def test_a_missing_data_file_gets_the_near_name(tmp_path, read):
    (tmp_path / "bird.inp").touch()
    with pytest.raises(InputError, match=r"line 3, data\.path: there is no file .* Did you mean 'bird\.inp'"):
        load_input(read(CLEAN).path)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ("models: []", "there are 0 entries. Give at least 1."),
        (MODELS + "ci: {level: 95}", "For 95%, write 0.95."),
        ("models: [{p: {fix: {where: time == 2, value: 0}}}]", "Put it in [square brackets]"),
        ("models:\n  Phi: ~time", "start it with '- '"),
        (MODELS + "criterion: QAICc", "Write AICc, and state `chat`."),
    ],
)
def test_common_slips_get_their_remedy(read, settings, said):
    with pytest.raises(InputError) as refusal:
        read(START + settings).validate(AnalysisFile)
    assert said in str(refusal.value)
