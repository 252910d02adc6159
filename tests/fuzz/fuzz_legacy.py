"""Fuzz the parsers of POPAN files, job models and totals. The only acceptable failure is an InputError.

pip install atheris
python tests/fuzz/fuzz_legacy.py TARGET -max_total_time=60

TARGET is the name of a seed below. Other arguments go to libFuzzer. This is not part of the test suite.
"""

import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["cmrformats", "cmrcore.analyses.jolly_seber"]):
    from cmrcore import InputError
    from cmrcore.analyses.jolly_seber.totals import totals_of_table
    from cmrcore.settings.analysis import Analysis, Data
    from cmrcore.settings.validation import validate
    from cmrformats.data_source import DataSource
    from cmrformats.fortran import parse_format
    from cmrformats.histories.document import Document
    from cmrformats.histories.reading import read_document
    from cmrformats.mark_job.reading import job_model
    from cmrformats.popan.commands import read_commands
    from cmrformats.totals import read_totals

CREATE = (
    "CREATE: BE=1; END=4; SV=(1,2,4,5); ID=GR; ANUM=1(2); ALIST=SEX; AV=SEX (M) 'M' (F) 'F';\n"
    "C cards\nFORMAT='(F2.0,A2,I2,A1,2I2/(2I2))'; DATASET='a';/\n 3 M 2* 1-3\n 2 F 3  1 2\n 4\n$ENDDATA\n"
)
CHMATRIX = "proc chmatrix occasions=3 groups=1 etype=POPAN; icovariates w; 101 1 2; 011 2 3;\n"
JOB_HISTORIES = read_document(Document(CHMATRIX.encode(), DataSource(path="job")))


def text_of(data):
    return Document(data, DataSource(path="fuzzed")).text


def fortran(data):
    layout, _, line = text_of(data).partition("\n")
    card = parse_format(layout).card(len(line) % 3)
    card.values(line)
    card.overflow(line)


def raw(data):
    histories = read_document(Document(data, DataSource(path="fuzzed", format="popan")))
    assert histories.codes.shape == (len(histories.variables), len(histories.intervals) + 1)
    assert (histories.counts >= 0).all()


def commands(data):
    for fit in read_commands(CREATE + text_of(data), Path("fuzzed")).fits:
        validate(Analysis, {"models": [fit.model]})


def job(data):
    if analysis := job_model(CHMATRIX + text_of(data), "fuzzed", JOB_HISTORIES):
        validate(Analysis, analysis)


def totals(data):
    if found := read_totals(Document(data, DataSource(path="fuzzed"))):
        totals_of_table(found[0], Data(), [])


UFIT = "UFIT: NG=2; G1=(A1.EQ.'M'.AND..NOT.(T*2.GT.9)); G2=OTHER; C1=(1,2,3,4); AD=C1;\n"
SEEDS = {
    fortran: ["(F3.1,2(A2,1X),T2,TL1,I3/(2I2))\n123 a b  12"],
    raw: [CREATE, "CREATE: END=3; HI=FU; ANUM=1(2);/\na 'x' 1 0 2\nb,y,-1\n1 0\n$ENDDATA"],
    commands: [
        f"{UFIT}SP=LOGITP-(G1:G2C0,C11)(G1P1-1); CP=TE(G1P1:P2-G2P3:P4); BP=LP;/",
        "SELECT: IN='a'; AT=(X1.LE.3); OMIT=(4); POOL=(1:2);/\nLIST: AT=(C.EQ.'*');/\nUFIT: BP=CL;/",
    ],
    job: [
        "proc estimate link=Parm-Specific; model={m}; fixed=1; parm(2)=1;\n"
        "group=1 Phi rows=2 cols=2 Triang; 1 1; 1; group=1 p rows=1 cols=3 Square Constant=2;\n"
        "group=1 pent rows=1 cols=2 Square; 3 4; group=1 N rows=1 cols=1 Square; 5;\n"
        "initial 0 1; icvalues=1;\n"
        "design matrix constraints=5 covariates=2; 1 add(w,log(2)); 0 1; 1 0; 1 0; 0 1;\n"
        "links=5; Sin; Logit; mlogit(1); mlogit(1); Log; blabel(1)=Phi:a; proc stop;"
    ],
    totals: ["group,time,n,m,R,r,z\na,1,9,-,9,6,0\na,2,9,5,9,3,1\na,4,7,4,,,\n"],
}


def main():
    warnings.simplefilter("error")
    target = {function.__name__: function for function in SEEDS}[sys.argv[1]]

    def parse_or_refuse(data):
        with suppress(InputError):
            target(data)

    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(SEEDS[target]):
            target(seed.encode())
            Path(corpus, str(number)).write_text(seed)
        atheris.Setup([sys.argv[0], corpus, "-max_len=600", "-timeout=10", *sys.argv[2:]], parse_or_refuse)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
