"""In the child: a command's errands at a remote store, whose libraries would not fit beside a solve."""

from pathlib import Path
from shutil import copyfile

from pins_stream.runner.tasks import StoreTask
from pins_stream.storage.locations import check_writable, remove_folder, whole_file, whole_files


def do_errands(task: StoreTask) -> None:
    for url in task.check:
        check_writable(url)
    for path, url in task.upload.items():
        (_upload_folder if Path(path).is_dir() else _upload_file)(Path(path), url)
    for url in task.remove:
        remove_folder(url)


def _upload_file(file: Path, url: str) -> None:
    with whole_file(url) as draft:
        copyfile(file, draft)


def _upload_folder(folder: Path, url: str) -> None:
    """Its summary, in JSON, arrives last."""
    names = sorted((file.name for file in folder.iterdir()), key=lambda name: name.endswith(".json"))
    with whole_files(url, names) as draft:
        for name in names:
            copyfile(folder / name, draft / name)
