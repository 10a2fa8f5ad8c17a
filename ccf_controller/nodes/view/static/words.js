export const RIGS = { cart: "Cart-pole", rotary: "Rotary pendulum" };

// Each status as a tone, and what it means.

export const STATUSES = {
  certified: ["good", "This torque is proved to keep the certificate, if the stated bounds are true."],
  refuted: ["bad", "The motion contradicts the stated bounds, so nothing is proved."],
  unproved: ["warn", "The motor is driven, but nothing is proved about this torque."],
  infeasible: ["bad", "No torque within the limit can be proved here."],
  inconsistent: ["bad", "The data contradict the stated bounds here, so nothing is proved."],
  solver_failure: ["bad", "The solver found no answer, so nothing is proved."],
  out_of_time: ["warn", "This cycle came too late for a proof."],
  invalid: ["bad", "The state, the model or the desired torque cannot be used."],
  disengaged: ["idle", "The controller sends zero torque."],
  waiting: ["idle", "The controller has not reported yet."],
  silent: ["bad", "The controller has stopped reporting. What you see is old."],
  offline: ["idle", "The run has ended, or cannot be reached. Reload the page for a new one."],
};
