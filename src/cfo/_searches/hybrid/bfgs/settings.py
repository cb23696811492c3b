from dataclasses import dataclass


@dataclass(frozen=True)
class BfgsSettings:
    first_curvature: float = 1e-3  # BFGS soon corrects too little, and too much only slowly
    first_reach: float = 0.3

    # The most steps. More finish a long valley, and creep for longer along a kink.
    descent_steps: int = 40
    descent_steps_per_variable: int = 12
    multimodal_steps: int = 8  # once CMA-ES has left the first basin
