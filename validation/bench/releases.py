"""Earlier releases, from the repository's history."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
_COMMITS = {"0.1": "0db62ac", "0.2": "7ecf9fa"}


@contextmanager
def released(version: str) -> Iterator[Path]:
    """A folder with that release's package."""
    git = ["git", "-C", ROOT, "archive", _COMMITS[version], "jaxgreeks"]
    archive = subprocess.run(git, check=True, stdout=subprocess.PIPE).stdout
    with tempfile.TemporaryDirectory() as release:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(release, filter="data")
        yield Path(release)


def require_home(imported: str, code: Path) -> None:
    if not Path(imported).resolve().is_relative_to(code.resolve()):
        raise SystemExit(f"jaxgreeks was imported from {imported}, and not from {code}")
