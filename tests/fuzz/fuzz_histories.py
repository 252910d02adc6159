"""Fuzz the readers of histories. The only acceptable outcomes are data or an InputError.

pip install atheris
python tests/fuzz/fuzz_histories.py FORMAT -max_total_time=60

FORMAT is the name of a seed below. Other arguments go to libFuzzer. This is not part of the test suite.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["cmrcore", "cmrformats"]):
    from cmrcore import InputError
    from cmrcore.analyses.inspection import inspection_tables
    from cmrformats.data_source import DataSource
    from cmrformats.histories import registry
    from cmrformats.histories.document import Document
    from cmrformats.histories.reading import read_document

    for entry in registry.FORMATS:
        entry.load()

SEEDS = {
    "inp": "/* birds */\n/* a */ 10.0 1 0;\n0110 0\n -2;\n1100 0 3\n1110 2 0; /* b */\n",
    "release": "proc title x; proc chmatrix occasions=3 groups=2 etype=Live hist=2;\ntime interval 1 0.5;\n"
    "icovariates w;\nglabel(1)=a;\n101 1 2 2.5;\n011 0 -1 3;\nproc stop;\n",
    "popan": "CREATE: BEGIN = 1; END = 3; IDENT = GROUPED; HIST = FULL; ANUM = 1(2); ALIST = AGE;\n"
    "INPUT = CARDS; FORMAT = '(F3.0,A2,3I3)';/\n 37 Y  0  1  2\n  4 A -1  1  0\n$ENDDATA\n",
    "jolly": "TITLE=x\nPERIODS=4\nFIRST=1990\nFORMAT=(4I1,I4)\n1010  12\n0120   1\n",
    "headed": "H:a H: S: RC: $COV:site COV:w\n/* c */\n0 1 4 0 north 2\n1 1 2 -1 south 3\n",
    "biomeco": "2 5\n$\n$\n1 0 1 0 6\n1 1 0 0 9\n",
    "rmark": "ch freq sex\n/* a */ 0110 1 F\n/* b */ 1010 -1 M\n",
    "csv": 'Birds\n\nid;ch;freq;sex;w;injected\na;0110;2;"F";2,5;true\nb;1010;-1;M;1.200;false\nTotal;;1\n',
    "matrix": "0 1 1 12\n1 0 1 1\n1 1 0 -2\n",
    "marray": "sex,time,released,2,3\nM,1,12,6,1\n,2,26,,11\n",
    "wide": "id,2020-05-01,20/05/2020,1 Jun 20,y1,y2,freq\na,1,0,NA,2,3,1\nb,0,1,x,4,5,-2\n",
    "long": "id,date,sex,fate\na,2021-05-03,F,ringed\na,24/05/2021,,dead\nb,44378,M,seen\n",
    "secr": "# Session ID Occasion Detector\nwet 1 1 A1\nwet 1 -4 A2\nwet 2 2 A1\n",
    "known-fate": "id,entry,exit,fate\na,2021-01-01,2021-01-31,alive\nb,2021-01-20,2021-02-01,dead\n",
    "nests": "found,last present,last checked,fate\n1,9,9,0\n5,5,9,1\n",
    "ringing": "ring,ringed,recovered\na,2001-06-10,2002-02-01\nb,2002-07-02,\n",
}


def read_or_refuse(data):
    try:
        histories = read_document(Document(data, DataSource(path="fuzzed")))
        inspection_tables(histories)
    except InputError:
        return
    assert histories.codes.shape == (len(histories.variables), len(histories.intervals) + 1)
    assert (histories.counts >= 0).all()


if __name__ == "__main__":
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as corpus:
        Path(corpus, "seed").write_text(SEEDS[sys.argv[1]])
        atheris.Setup([sys.argv[0], corpus, "-max_len=400", "-timeout=10", *sys.argv[2:]], read_or_refuse)
        atheris.Fuzz()
