"""A shield around a Gymnasium environment. It needs the extra ``gym``."""

from __future__ import annotations

import copy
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

    The :class:`Decision` of each step is in ``info["ccf"]``. An action that is not finite is ignored.

    Args:
        env: Its actions are a ``Box`` with a torque for each motor, in the unit of the loop's commands. One
            step must take one period of the loop's ``rate``.
        loop: Usually of a ``shield.yaml``. The wrapper works on its own copy, which starts anew on every
            ``reset``, so one loop may serve any number of wrappers.
        position: Takes an observation to the joints' positions, as they were in commissioning.
        velocity: Takes an observation to the joints' velocities, if the environment gives them exactly. An
            episode that starts in motion is then braked from its first step, and not from its second.

    Raises:
        InputError: If the action space or the step does not fit the loop.

    Example:
        >>> import math, gymnasium, ccf_controller as ccf
        >>> from ccf_controller.gym import Shield
        >>> loop = ccf.ControlLoop(controller="nominal", rate=20, torque_limit=2, state_timeout=0.2)
        >>> angle = lambda observation: math.atan2(observation[1], observation[0])
        >>> env = Shield(gymnasium.make("Pendulum-v1"), loop, angle, lambda observation: observation[2])
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([1.0])
        >>> info["ccf"].input.shape
        (1,)
    """

    def __init__(
        self,
        env: gymnasium.Env,
        loop: ControlLoop,
        position: Callable[[Any], ArrayLike],
        velocity: Callable[[Any], ArrayLike] | None = None,
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, loop=loop, position=position, velocity=velocity, _disable_deepcopy=True
        )
        gymnasium.Wrapper.__init__(self, env)
        space = env.action_space
        if not isinstance(space, gymnasium.spaces.Box) or not np.issubdtype(space.dtype, np.floating):
            raise InputError(f"the shield needs a Box of torques as the action space, got {space}")
        task = loop._runtime.stages.task
        limit = task.input_limits[1]
        room = np.minimum(-space.low, space.high).ravel()
        if len(room) != len(limit) or np.any(room < limit * (1 - 1e-6)):
            raise InputError(
                f"the loop's torques, within ±{limit.tolist()}, do not fit the action space {space}"
            )
        rate = loop._settings.rate
        step = getattr(env.unwrapped, "dt", 1 / rate)
        if abs(step * rate - 1) > 1e-3:
            raise InputError(f"the loop's rate is {rate:g} Hz, but a step takes {step:g} s")
        # The user's own objects hold none of the loop's state, and need not be copyable.
        self._loop = copy.deepcopy(
            loop, {id(own): own for own in (task.model, task.desired, *task.certificates)}
        )
        self._position = position
        self._velocity = velocity
        self._space = space
        self._period = 1 / rate
        self._steps = 0
        self._observation = None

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
        position = self._position(self._observation)
        velocity = self._velocity(self._observation) if self._velocity else None
        decision = self._loop.step(self._steps * self._period, position, velocity, action)
        self._steps += 1
        space = self._space
        torque = decision.input.reshape(space.shape).astype(space.dtype).clip(space.low, space.high)
        self._observation, reward, terminated, truncated, info = self.env.step(torque)
        info = {**info, "ccf": _Comparable(*astuple(decision))}
        return self._observation, reward, terminated, truncated, info
