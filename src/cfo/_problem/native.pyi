from cfo._types import Array

class Native:
    owner: object
    def __init__(
        self,
        owner: object,
        double_address: int,
        extended_address: int,
        takes_data: bool = False,
        data: int = 0,
    ) -> None: ...

def evaluate(f: Native, points: Array, values: Array) -> None: ...
def open_capsule(capsule: object) -> tuple[int, int]: ...
