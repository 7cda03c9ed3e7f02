from contextvars import ContextVar

DEADLINE: ContextVar[float]

class OutOfTimeError(Exception): ...

def seconds_left() -> float: ...
