from cfo._types import Array

def ball_step(
    hessian: Array, gradient: Array, normals: Array, room: Array, radius: float, inside: int
) -> tuple[Array, Array] | None: ...
