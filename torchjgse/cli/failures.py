"""Put any failure into one line, with its cause and its remedy."""

import errno

from torchjgse.cli.advice import in_flags
from torchjgse.exceptions import UsageError
from torchjgse.files import is_out_of_memory

_REMEDIES = {
    errno.ENOSPC: "free some space, or write elsewhere",
    errno.EDQUOT: "free some space, or write elsewhere",
    errno.EFBIG: "raise the limit on the size of a file (ulimit -f), or write elsewhere",
    errno.EMFILE: "raise the limit on open files (ulimit -n)",
    errno.ENOMEM: "allow more memory, or use fewer series",
    errno.ENOENT: "check the path",
    errno.EEXIST: "give the path of a folder",
    errno.ENOTDIR: "check the path",
    errno.EISDIR: "give the path of a file",
    errno.EACCES: "check the permissions",
    errno.EROFS: "write elsewhere",
}

_LOST_RANK = ("gloo", "NCCL")


def explain(error: Exception) -> str:
    """Return the line that tells the user what went wrong, and what to do."""
    message = str(error).strip()
    first_line = message.partition("\n")[0]
    if type(error).__name__ == "OutOfMemoryError":  # By name, as torch's import may have failed.
        return (
            "The device ran out of memory; use --strategy tiled, --dtype float32 or --device cpu."
        )
    if isinstance(error, OSError) and error.strerror:
        path = error.filename2 or error.filename
        remedy = _REMEDIES.get(error.errno or 0)
        return (f"{path}: " if path else "") + error.strerror + (f"; {remedy}." if remedy else "")
    if _is_bare_lack_of_memory(error):
        return "Out of memory; allow more, or use fewer series or --strategy tiled."
    if message and isinstance(error, ValueError | MemoryError):
        return in_flags(message)
    if message and isinstance(error, UsageError | OSError | ImportError):
        return message
    if type(error).__name__.startswith("Dist") or any(sign in message for sign in _LOST_RANK):
        return f"Lost touch with another rank ({first_line}); run the same command again."
    return (
        f"Unexpected {type(error).__name__}: {first_line.removesuffix('.')}. Check the files and "
        "options; if they are sound, report what 'python -X dev -m torchjgse ...' prints."
    )


def _is_bare_lack_of_memory(error: Exception) -> bool:
    """Return whether memory ran out by surprise. Our own refusals say more, after a semicolon."""
    return is_out_of_memory(error) and not (isinstance(error, MemoryError) and ";" in str(error))
