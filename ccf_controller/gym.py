"""A shield around a Gymnasium environment. It needs the extra ``gym``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .core.decision import Decision
from .core.errors import InputError
from .runs.control_loop import ControlLoop

try:
    import gymnasium
except ImportError as error:
    raise ImportError('ccf_controller.gym needs Gymnasium: pip install ".[gym]"') from error

__all__ = ["Shield"]


class _Comparable(Decision):
    """Gymnasium compares the ``info`` of two runs, to see that they repeat."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Decision) and all(map(np.array_equal, astuple(self), astuple(other)))


class Shield(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Takes each action as the desired torque of ``loop``, and passes on the torque that it decides.

    The decision is in ``info["ccf"]``. One step of ``env`` must take one period of the loop's ``rate``.

    Args:
        env: Its actions are a ``Box`` with a torque for each motor, in the unit of the loop's commands.
        loop: It starts anew on every ``reset``.
        position: Takes an observation to the joints' positions, as they were in commissioning.
    """

    def __init__(self, env: gymnasium.Env, loop: ControlLoop, position: Callable[[Any], ArrayLike]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, loop=loop, position=position, _disable_deepcopy=True
        )
        gymnasium.Wrapper.__init__(self, env)
        space, settings = env.action_space, loop._settings
        if not isinstance(space, gymnasium.spaces.Box) or not np.issubdtype(space.dtype, np.floating):
            raise InputError(f"the shield needs a Box of torques as the action space, got {space}")
        limit = loop._runtime.stages.task.input_limits[1]
        if space.low.size != len(limit) or np.any(
            np.minimum(-space.low, space.high).ravel() < limit * (1 - 1e-6)
        ):
            raise InputError(
                f"the loop's torques, within ±{limit.tolist()}, do not fit the action space {space}"
            )
        if abs((step := getattr(env.unwrapped, "dt", 1 / settings.rate)) * settings.rate - 1) > 1e-3:
            raise InputError(f"the loop's rate is {settings.rate:g} Hz, but a step takes {step:g} s")
        self._loop, self._position, self._space, self._period = loop, position, space, 1 / settings.rate
        self._steps, self._observation = 0, None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._observation, info = self.env.reset(seed=seed, options=options)
        self._loop.reset()
        self._steps = 0
        return self._observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._observation is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        decision = self._loop.step(
            self._steps * self._period, self._position(self._observation), desired=action
        )
        space, self._steps = self._space, self._steps + 1
        torque = decision.input.reshape(space.shape).astype(space.dtype).clip(space.low, space.high)
        self._observation, reward, terminated, truncated, info = self.env.step(torque)
        return (
            self._observation,
            reward,
            terminated,
            truncated,
            {**info, "ccf": _Comparable(*astuple(decision))},
        )
