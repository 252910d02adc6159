"""Examples that ship with the package. Each is a folder here, whose NAME.yaml opens with its title."""

import shutil
from pathlib import Path

from cmrcore.support.messages import InputError, listing, suggestion

FOLDER = Path(__file__).parent


def example_titles() -> dict[str, str]:
    main_files = (file for file in sorted(FOLDER.glob("*/*.yaml")) if file.stem == file.parent.name)
    return {file.stem: file.read_text("utf-8").partition("\n")[0].lstrip("# ") for file in main_files}


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy an example's files, but never over a file that differs: it may hold the user's edits."""
    if name not in (titles := example_titles()):
        raise InputError(f"there is no example '{name}'. {suggestion(name, titles)}")
    if folder.exists() and not folder.is_dir():
        raise InputError("this is a file, but an example goes into a folder. Give another name.", str(folder))
    copies = {file: folder / file.name for file in sorted((FOLDER / name).iterdir()) if file.is_file()}
    edited = [
        copy.name for file, copy in copies.items() if copy.exists() and copy.read_bytes() != file.read_bytes()
    ]
    if edited:
        raise InputError(f"the example would overwrite {listing(edited)}. Name a new folder.", str(folder))
    folder.mkdir(parents=True, exist_ok=True)
    for file, copy in copies.items():
        if not copy.exists():
            shutil.copyfile(file, copy)
    return list(copies.values())
