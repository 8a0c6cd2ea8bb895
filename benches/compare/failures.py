"""What pcrm got wrong. The comparison goes on after a failure, and fails at the end."""

RECORDED: list[str] = []


def record(job: str, cause: str | BaseException) -> str:
    """Notes that `job` failed, and returns the text for a cell of its row."""
    if isinstance(cause, BaseException):
        cause = described(cause)
    RECORDED.append(f"{job}: {cause}")
    return f"**failed:** {' '.join(cause.replace('|', '/').split())}"


def described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def error_cell(job: str, error: float, allowed: float) -> str:
    """The error for a table, which is a failure if it is above what is allowed."""
    return f"{error:.0e}" if error <= allowed else record(job, f"error {error:.1e}, above {allowed:.0e}")
