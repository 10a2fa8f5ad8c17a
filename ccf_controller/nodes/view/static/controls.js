// The buttons and the slider of a simulation.

const $ = (id) => document.getElementById(id);

export function connectControls(run, send) {
  for (const button of document.querySelectorAll("[data-push]")) {
    button.onclick = () => {
      const push = { joint: run.joint, share: Number(button.dataset.push) };
      send({ action: "push", ...push });
      run.push = { ...push, until: performance.now() + 500 };
    };
  }
  for (const action of ["robust", "nominal", "reset"]) $(action).onclick = () => send({ action });

  // The server lets go by itself unless the torque is repeated, so a dead browser holds nothing.
  const slider = $("desire");
  let repeat = null;
  const desire = () => {
    send({ action: "desire", joint: run.joint, share: slider.valueAsNumber });
    $("desired-torque").textContent =
      (slider.valueAsNumber * run.scene.limits[run.input]).toPrecision(2) + run.unit;
  };
  const release = () => {
    if (repeat === null) return;
    clearInterval(repeat);
    repeat = null;
    slider.value = 0;
    $("desired-torque").textContent = "";
    send({ action: "release" });
  };
  slider.oninput = () => {
    repeat ??= setInterval(desire, 100);
    desire();
  };
  for (const name of ["pointerup", "pointercancel", "blur"]) addEventListener(name, release);
  slider.onblur = slider.onkeyup = release;
}

export function showControls({ controls, controller }) {
  $("controls").hidden = !controls;
  document.querySelector("main").classList.toggle("simulated", Boolean(controls));
  $("desire-part").hidden = !controls?.desire;
  for (const name of ["robust", "nominal"]) {
    $(name).disabled = !controls?.switch;
    $(name).setAttribute("aria-pressed", controller === name);
  }
}
