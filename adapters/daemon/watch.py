"""Read the site file again when it, or a file that it names, changes."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from adapters.daemon.edits import SiteVersion, changes, read_version
from adapters.inputs.site.load import Site, load_site
from adapters.inputs.site.opcua import PumpTags, SensorTags, TankTags, ValveTags
from controller.configuration import Settings
from optimizer.system.errors import InputError

log = logging.getLogger("pumpd.site")

_LOOK_SECONDS = 1.0
_LOOKS_BETWEEN_RETRIES = 30  # a refused edit may name a file that is not there yet, and so is not watched
FileStamps = dict[Path, tuple[int, ...] | None]  # each file's inode, size and times of last change


class SiteWatch:
    """Watches the site's files, and hands each valid new version to `apply`, which may raise InputError.

    `alarm` gets what is wrong with the files, or None once nothing is. `note` gets a key and a sentence for each change
    that has been read.
    """

    def __init__(
        self,
        site: Site,
        configure: Callable[[Site], Settings],
        apply: Callable[[Site, Settings], None],
        alarm: Callable[[str | None], None],
        note: Callable[[str, str], None],
    ) -> None:
        self._path = site.path
        self._configure = configure
        self._apply = apply
        self._alarm = alarm
        self._note = note
        self._version = read_version(site)
        self._fixed = _fixed_at_start(site)
        self._read = self._seen = _stamps(self._version.watched)
        self._looks_since_refusal: int | None = None

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            await self.look()

    async def look(self) -> None:
        """Look at the files once. A change is read only when two looks agree, so that no file is read half-saved."""
        before, self._seen = self._seen, await asyncio.to_thread(_stamps, list(self._read))
        if self._looks_since_refusal is not None:
            self._looks_since_refusal += 1
        retry = (self._looks_since_refusal or 0) >= _LOOKS_BETWEEN_RETRIES
        if self._seen == before and (self._seen != self._read or retry):
            await self._reread()

    async def _reread(self) -> None:
        self._read = self._seen
        try:
            version, settings, stamps = await asyncio.to_thread(self._load)
            self._apply(version.site, settings)
        except Exception as error:  # whatever an edit does to the reader, the pumps must stay under control
            if not isinstance(error, InputError):
                log.exception("The site's files could not be read.")
            self._looks_since_refusal = 0
            self._alarm(f"The changed files are not in use, and the earlier ones still hold: {error}.")
            return
        self._looks_since_refusal = None
        # Keep the stamps from before the files were read, so that a file saved meanwhile is read again.
        self._read = self._seen = {path: self._read.get(path, stamp) for path, stamp in stamps.items()}
        log.info("Read %s and its files again, because they changed.", self._path.name)
        for key, sentence in changes(self._version, version):
            self._note(key, sentence)
        self._version = version
        waiting = [name for name, value in _fixed_at_start(version.site).items() if value != self._fixed[name]]
        self._alarm(f"Restart pumpd to take up the change to {' and '.join(waiting)}." if waiting else None)

    def _load(self) -> tuple[SiteVersion, Settings, FileStamps]:
        version = read_version(load_site(self._path))
        return version, self._configure(version.site), _stamps(version.watched)


def _stamps(paths: Iterable[Path]) -> FileStamps:
    def stamp(path: Path) -> tuple[int, ...] | None:
        try:
            found = path.stat()
        except OSError:
            return None
        # A copy can keep its source's mtime, and on Windows ctime is the time of creation, so both are needed.
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns

    return {path: stamp(path) for path in paths}


def _fixed_at_start(site: Site) -> dict[str, Any]:
    """Return the settings that take effect only when pumpd is restarted."""
    keys = site.keys
    tagged = ((keys.pumps, PumpTags), (keys.valves, ValveTags), (keys.tanks, TankTags), (keys.sensors, SensorTags))
    tags = [{name: one.model_dump(include=set(kind.model_fields)) for name, one in of.items()} for of, kind in tagged]
    return {
        "[opcua]": keys.opcua,
        "[http]": keys.http,
        "control.state_dir": keys.control.state_dir,
        "the tags": (tags, keys.meters),
    }
