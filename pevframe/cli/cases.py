"""`pevframe cases`."""

from pevframe.bundled_cases import STUDY_FILE, bundled_cases
from pevframe.cli.terminal import say, say_columns


def cases() -> None:
    """List the bundled cases and their variants."""
    from pevframe.study import Study

    rows = []
    for name, folder in bundled_cases().items():
        study = Study.load(folder / STUDY_FILE)
        variants = f" Variants: {', '.join(study.variants)}." if study.variants else ""
        rows.append((name, study.description + variants))
    say_columns(rows)
    say("\nRun one with `pevframe run CASE`, or copy it with `pevframe init CASE`.")
