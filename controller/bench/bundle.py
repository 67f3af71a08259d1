"""The zip file of `doctor --bundle`: what a maintainer needs from a lab's first contact."""

import gc
import getpass
import json
import logging
import platform
import re
import sys
import tempfile
import traceback
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, BinaryIO

from ...drivers.addresses import detours
from ...drivers.logs import Message
from ...drivers.transcripts.links import Link
from ...drivers.transcripts.log import Log, rewritten
from ...drivers.transcripts.matching import PROTOCOLS
from ...drivers.transcripts.redaction import Redaction, told
from ...drivers.transcripts.stations import Detour
from ...model.errors import InputError, note
from .bench import Bench
from .bench_file import ROLES
from .derived_bench_file import ARRAY_FILES, movable_tables, rerouted_tables
from .logs import logging_to

FORMAT_VERSION = 1
_TRANSCRIPT = "transcript.jsonl"
_PRIVATE_KEY = re.compile(r"host|user|pass|token|secret|key|serial|url|^ip$", re.IGNORECASE)
_NO_SETTING = re.compile(r"DATA|ERR|\*(OPC|ES[ER])|FIN\?|^write|^refill", re.IGNORECASE)
_ACKNOWLEDGED = ("", "ok", "RPRT 0")
_LAST_ANSWERS = 3  # enough for what was set and what was put back; a position has hundreds
_ONLY_LOGGED = "the bundle has only the log of the {}, so its transcript does not replay: {}"
_README = """\
Written by `beamloop doctor --bundle`.

bundle.json       versions, the bench file, identities, settings as read back, and the findings
log.txt           each instrument call, and its wire traffic
transcript.jsonl  every byte, for `beamloop replay transcript.jsonl -- doctor`

"""


def check_bundle(path: str | Path | None, unredacted: bool) -> None:
    if path is None and unredacted:
        raise InputError("unredacted: applies only to a bundle: give --bundle FILE")
    if path is not None and Path(path).exists():
        raise InputError(f"{path}: already exists, and is never overwritten: give another --bundle")


@contextmanager
def bundling(bench: Bench, path: str | Path | None, unredacted: bool) -> Iterator[dict[str, Any]]:
    """Write a bundle of what happens in the block, however it ends. Gives a summary to fill in."""
    if path is None:
        yield {}
        return
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with Path(path).open("xb") as file, tempfile.TemporaryDirectory(prefix="beamloop-") as scratch:
        contact = _Contact(bench, Path(scratch, _TRANSCRIPT))
        written = f"{path} has the bundle for a maintainer: look through it before you send it"
        for remark in (*contact.remarks, written):
            note(remark)
        try:
            with contact.watched():
                yield contact.summary
        except BaseException as error:
            contact.summary["error"] = "".join(traceback.format_exception(error))
            error.add_note(written)
            raise
        finally:
            _pack(file, contact.files(None if unredacted else contact.redaction()))


def _pack(file: BinaryIO, files: dict[str, str | bytes]) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)


@dataclass
class _Turn:
    """What a driver sent on a link, and all that it heard before it spoke again."""

    link: str
    sent: list[str] = field(default_factory=list)
    heard: list[str] = field(default_factory=list)

    def answers(self) -> list[tuple[str, str]]:
        """Each question with its answer. SCPI puts several on a line, or sends them in a row."""
        queries = [one for line in self.sent for one in line.split(";") if "?" in one]
        replies = [one for line in self.heard for one in line.split(";")]
        if len(queries) == len(replies):
            return [(query.lstrip(":"), one) for query, one in zip(queries, replies, strict=True)]
        return [(self.sent[-1] if self.sent else "", "\n".join(self.heard))]


class _Listener(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []
        self._turns: list[_Turn] = []
        self._last: dict[str, _Turn] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(self.format(record))
        message: Message | None = getattr(record, "wire", None)
        if message is None:
            return
        turn = self._last.get(message.link)
        if turn is None or (turn.heard and message.kind == "sent"):
            turn = self._last[message.link] = _Turn(message.link)
            self._turns.append(turn)
        (turn.sent if message.kind == "sent" else turn.heard).append(message.text.strip())

    def replies(self) -> Iterator[tuple[str, str, str]]:
        """The link, the request and the reply, whole."""
        return ((turn.link, *pair) for turn in self._turns if turn.heard for pair in turn.answers())

    def read_back(self, hidden: Callable[[str, str], str]) -> dict[str, dict[str, list[str]]]:
        """For each link and question, its first answer, and the last few that differed."""
        answers: dict[str, dict[str, list[str]]] = {}
        for link, request, whole in self.replies():
            question = _unframed(request)
            answer = _unframed(hidden(request, whole)).removeprefix(question).strip()
            if answer not in _ACKNOWLEDGED and not _NO_SETTING.search(question):
                given = answers.setdefault(link, {}).setdefault(question, [])
                if answer not in given[-1:]:
                    given.append(answer)
                    del given[1:-_LAST_ANSWERS]
        return answers


def _unframed(line: str) -> str:
    """Less a Pico's sequence number and checksum."""
    return re.sub(r"^[$!]\d+ (.*)\*[0-9a-f]{8}$", r"\1", line.strip())


class _Contact:
    """One connection of a bench, watched."""

    def __init__(self, bench: Bench, transcript: Path) -> None:
        self._bench = bench
        self._transcript = transcript
        self._tables = movable_tables(bench)
        self._listener = _Listener()
        self._links: dict[str, tuple[str, Link]] = {}
        rerouted_tables(self._tables, self._note_link)
        self.summary: dict[str, Any] = {}
        self.remarks = [
            _ONLY_LOGGED.format(role, why)
            for role, link in self._links.values()
            if (why := self._untapped(role, link))
        ]
        if not self._links:
            self.remarks.append("the bundle has no transcript, for this bench has no wire")

    def _note_link(self, role: str, link: Link) -> str:
        self._links.setdefault(link.address, (role, link))
        return link.address

    def _untapped(self, role: str, link: Link) -> str | None:
        if self._tables[role]["driver"] not in PROTOCOLS:
            return "its driver is another package's; `beamloop record` may tap it"
        return None if link.can_be_tapped else "USB, GPIB, VXI-11 and HiSLIP cannot be tapped"

    @contextmanager
    def watched(self) -> Iterator[None]:
        with ExitStack() as stack:
            log = Log(self._transcript, self._tables)
            stack.callback(log.close)
            routes = {}
            for number, (role, link) in enumerate(self._links.values(), start=1):
                if not self._untapped(role, link):
                    tap = Detour(log, number, link)
                    stack.callback(tap.stop)
                    stack.callback(self._check_tapped, role, tap)
                    routes[link.address] = tap.address
            stack.callback(gc.collect)  # libiio says goodbye only when its context is collected
            stack.enter_context(detours(routes))
            stack.enter_context(logging_to(self._listener))
            yield

    def _check_tapped(self, role: str, tap: Detour) -> None:
        """libiio can resolve some names that the system, and so a tap, cannot."""
        if role in self._bench.identities and not tap.has_connected:
            self.remarks.append(_ONLY_LOGGED.format(role, "its tap could not reach it"))

    def redaction(self) -> Redaction:
        secrets = [platform.node(), platform.node().partition(".")[0]]
        with suppress(Exception):  # a container may have no user, and no home
            secrets += [getpass.getuser(), str(Path.home()), Path.home().name]
        secrets += [str(Path.cwd()), str(self._bench.path.resolve().parent)]
        for _, request, reply in self._listener.replies():
            secrets += told(request, reply)
        for role, identity in self._bench.identities.items():
            # Another package's driver may pass on the four fields of *IDN? without logging them.
            is_scpi = self._tables[role]["driver"] not in PROTOCOLS and identity.count(",") == 3
            secrets += told("*IDN?" if is_scpi else "", identity)
        for role in self._tables.keys() & ROLES:
            secrets += [str(v) for k, v in self._tables[role].items() if _PRIVATE_KEY.search(k)]
        aliases = {}
        for number, (_, link) in enumerate(self._links.values(), start=1):
            aliases[link.address] = link.alias(number)
            secrets += link.names
        return Redaction(secrets, aliases)

    def files(self, redaction: Redaction | None) -> dict[str, str | bytes]:
        text: Callable[[str], str] = redaction.of_text if redaction else str
        reply = redaction.of_reply if redaction else lambda request, reply: reply
        tables, files = self._packed_tables(redaction)
        left_out = "Addresses, host and user names, folders and serial numbers are left out."
        remarks = [left_out if redaction else "Nothing is left out.", *self.remarks]
        facts = {
            "identities": self._bench.identities,
            "read_back": self._listener.read_back(reply),
            "doctor": self.summary,
        }
        header = {"format_version": FORMAT_VERSION, "remarks": remarks, "versions": _versions()}
        whole = header | {"bench": tables} | _each_text(facts, text)
        files["README.txt"] = _README + "\n".join(remarks) + "\n"
        files["bundle.json"] = json.dumps(whole, indent=2, ensure_ascii=False, default=str)
        files["log.txt"] = text("\n".join(self._listener.lines)) + "\n"
        if self._links:
            request = redaction.of_data if redaction else str
            files[_TRANSCRIPT] = rewritten(self._transcript, tables, request, reply)
        return files

    def _packed_tables(
        self, redaction: Redaction | None
    ) -> tuple[dict[str, Any], dict[str, str | bytes]]:
        """The bench's tables as the bundle has them, and the array's files that they name."""
        tables = self._tables | {"array": dict(self._tables["array"])}
        files: dict[str, str | bytes] = {}
        for key in tables["array"].keys() & ARRAY_FILES:
            source = Path(tables["array"][key])
            tables["array"][key] = home = f"array/{key}{source.suffix}"
            for path in filter(Path.is_file, source.iterdir() if source.is_dir() else [source]):
                content = path.read_bytes()
                if redaction and b"\0" not in content:  # a binary file would not survive it
                    content = redaction.of_data(content.decode("latin-1")).encode("latin-1")
                files[home if path == source else f"{home}/{path.name}"] = content
        if redaction:
            tables = rerouted_tables(tables, lambda _, link: redaction.of_text(link.address))
            for role in tables.keys() & ROLES:
                tables[role] = {
                    key: "xxx" if _PRIVATE_KEY.search(key) else _each_text(value, redaction.of_data)
                    for key, value in tables[role].items()
                }
        return tables, files


def _each_text(value: Any, change: Callable[[str], str]) -> Any:
    """A JSON value, with each text in it changed."""
    match value:
        case str():
            return change(value)
        case dict():
            # Of the keys, only a link's name and a question are not beamloop's own words.
            return {
                key if key.isidentifier() else change(key): _each_text(item, change)
                for key, item in value.items()
            }
        case list() | tuple():
            return [_each_text(item, change) for item in value]
        case _:
            return value


def _versions() -> dict[str, Any]:
    packages = {}
    required = [re.split(r"[^\w.-]", one)[0] for one in metadata.requires("beamloop") or ()]
    for name in ["beamloop", *sorted(required)]:
        with suppress(metadata.PackageNotFoundError):
            packages[name] = metadata.version(name)
    libiio = getattr(sys.modules.get("iio"), "version", None)  # there if a driver has loaded it
    return {
        "python": f"{platform.python_implementation()} {platform.python_version()}",
        "system": platform.platform(),
        "packages": packages,
        "libiio": "{}.{} ({})".format(*libiio) if libiio else "not loaded",
    }
