"""Where in the report each warning belongs."""

import re
from collections import defaultdict
from collections.abc import Iterable

from cmrcore.data.results import Results

TOP = "top"


def placed_warnings(results: Results, model: str | None) -> dict[str, list[str]]:
    """By the table that each concerns, as far as its words tell. One about the data goes at the `TOP`."""
    tables = results.tables
    models = list(tables["models"]["model"]) if "models" in tables else []
    tests = list(tables["tests"]["test"].unique()) if "tests" in tables else []
    places = defaultdict(list)
    for text in dict.fromkeys(results.warnings):
        if any(f"'{test}'" in text for test in tests):
            place = "tests"
        elif results.command == "gof":
            place = "gof"
        elif model and _names(text, [model]):
            place = "real"
        else:
            place = "models" if "c-hat" in text or _names(text, models) else TOP
        places[place].append(text)
    return places


def _names(text: str, models: Iterable[str]) -> bool:
    """A model may be called `time`, so its name counts only where a warning would name a model."""
    return any(
        re.search(rf"(^|\b[Ii]n |, ){re.escape(name)}(:|,| (?!\d))", text) for name in models if name in text
    )
