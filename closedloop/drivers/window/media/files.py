"""Opening a video or sound file, and refusing one that would fail with a participant watching."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from closedloop.errors import InputError, missing_extra

Stream = Literal["video", "audio"]
LONGEST_REWARD_SOUND_S = 5.0
_SHORTEST_S = {"video": 0.5, "audio": 0.01}
_PLACES_TRIED = 8
_PACKETS_TRIED = 100
# These formats needn't state their length, and FFmpeg then guesses it from the bit rate.
_GUESSED = ("mp3", "aac", "ac3", "mpeg")
_REMEDIES = {
    "video": "Give a whole MP4, MKV or WebM file that plays in a media player.",
    "audio": "Give a whole MP3, FLAC, Ogg or WAV file that plays in a media player.",
}


class Unplayable(Exception):
    """Says in a clause what is wrong with a file."""


@contextmanager
def opened(path: str, kind: Stream) -> Iterator[tuple[Any, Any]]:
    """Yield a file's container and its stream of that kind, which is None if it has none.

    Whatever goes wrong with the file meanwhile becomes an `InputError`.
    """
    try:
        import av
    except ImportError:
        raise missing_extra(f"Playing {Path(path).name}", "display") from None
    try:
        if not Path(path).is_file():
            raise InputError(f"There is no file {path} to play. Check the path.")
        if not Path(path).stat().st_size:
            raise Unplayable("it is empty")
        # A playlist could otherwise name an address on the network.
        local = {"protocol_whitelist": "file"}
        with av.open(path, container_options=local, metadata_errors="ignore") as container:
            if container.format.name == "tty":  # which would make a film of any text
                raise Unplayable("it is text")
            cover = av.stream.Disposition.attached_pic
            streams = [s for s in getattr(container.streams, kind) if not s.disposition & cover]
            usual = (s for s in streams if s.disposition & av.stream.Disposition.default)
            yield container, next(itertools.chain(usual, streams), None)
    except (Unplayable, OSError, av.FFmpegError) as error:
        cause = str(error) if isinstance(error, Unplayable) else "it is damaged, or of another kind"
        if isinstance(error, OSError) and not isinstance(error, av.InvalidDataError):
            cause = str(error.strerror).lower()
        raise InputError(
            f"Can't play the {_noun(kind)} {path}: {cause}. {_REMEDIES[kind]}"
        ) from None


def has_sound(path: str) -> bool:
    with opened(path, "audio") as (_, stream):
        return stream is not None


def playable_s(path: str, kind: Stream) -> float:
    """Return the length of a file's video or sound, having tried it in places from start to end.

    To decode all of a film would take minutes. Damage elsewhere is passed over when it is played.
    """
    try:
        facts = Path(path).stat()
    except (OSError, ValueError):
        return _playable_s(path, kind, None)
    return _playable_s(path, kind, (facts.st_size, facts.st_mtime_ns))


def require_reward_sound(path: str) -> None:
    if (length_s := playable_s(path, "audio")) > LONGEST_REWARD_SOUND_S + 0.1:
        raise InputError(
            f"The reward sound {path} lasts {length_s:.1f} s. Give one of at most "
            f'{LONGEST_REWARD_SOUND_S:g} s, or play this one as music, with sound = "music".'
        )


def origin_s(container: Any) -> float:
    """Return the time stamp at which a file begins."""
    return float((container.start_time or 0) / 1e6)


def seek(container: Any, stream: Any, place_s: float) -> None:
    """Go to the last point before `place_s` from which the stream can be decoded."""
    stamp = int((origin_s(container) + place_s) / stream.time_base)
    container.seek(max(stamp, stream.start_time or 0), stream=stream)


@lru_cache(maxsize=64)
def _playable_s(path: str, kind: Stream, version: object) -> float:
    with opened(path, kind) as (container, stream):
        if stream is None:
            raise Unplayable(f"it holds no {_noun(kind)}")
        if stream.codec_context is None:
            raise Unplayable("there is no decoder for it")
        first = next(container.decode(stream), None)
        if first is None or first.time is None:
            raise Unplayable(f"it holds no {_noun(kind)} that can be decoded")
        if "image2" in container.format.name or container.format.name.endswith("_pipe"):
            raise Unplayable("it is a still picture")
        length_s = _length_s(container, stream)
        if length_s < _SHORTEST_S[kind]:
            raise Unplayable(f"it lasts only {length_s:.2f} s")
        for part in range(_PLACES_TRIED):
            seek(container, stream, length_s * part / _PLACES_TRIED)
            if not _decodes(container.demux(stream)) and length_s > 1:
                raise Unplayable("a part of it is damaged")
        return length_s


def _decodes(packets: Iterator[Any]) -> bool:
    """The first packets may fail, since in some formats a seek lands in the middle of one."""
    import av

    for packet in itertools.islice(packets, _PACKETS_TRIED):
        with suppress(av.FFmpegError):
            if packet.decode():
                return True
    return False


def _length_s(container: Any, stream: Any) -> float:
    """Find where the stream really ends, since a broken copy still states its whole length."""
    stated_s = 0.0 if container.format.name in _GUESSED else (container.duration or 0) / 1e6
    if container.format.name == "avi" and stream.type == "video":  # FFmpeg hides a cut in those
        stated_s = float(stream.frames * stream.time_base)
    ends_s = _ends_s(container, stream, max(0.0, stated_s - 1))
    if stream.index not in ends_s:  # it may end long before the others
        ends_s = _ends_s(container, stream, 0.0)
    if max(ends_s.values(), default=0) < 0.98 * stated_s - 0.5 - origin_s(container):
        raise Unplayable(f"it is cut short of its {stated_s:.0f} s, as by an unfinished copy")
    return ends_s.get(stream.index, 0.0)


def _ends_s(container: Any, stream: Any, from_s: float) -> dict[int, float]:
    """Return the end of each stream that has anything after `from_s`, by its index."""
    seek(container, stream, from_s)
    ends_s: dict[int, float] = {}
    for packet in container.demux():
        if packet.pts is not None and not packet.is_corrupt:
            end_s = float((packet.pts + (packet.duration or 0)) * packet.time_base)
            index = packet.stream.index
            ends_s[index] = max(end_s - origin_s(container), ends_s.get(index, 0.0))
    return ends_s


def _noun(kind: Stream) -> str:
    return "video" if kind == "video" else "sound"
