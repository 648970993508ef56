// The operator's side: mode buttons, the command and gain forms, notes, and what became of each command.

import { $, make, write } from "./dom.js";

const BUTTONS = ["arm", "disarm", "clear", "stop", "safe"];
const OWN_CONTROLS = [...BUTTONS, "note", "gains"];
const REFUSAL_MS = 15000;
const LEVELS = { accepted: "busy", done: "good", rejected: "bad", failed: "bad" };

export class Commands {
  #post;
  #forms = {};
  #refusalTimer;

  // `post(name, typed)` says whether the command could be passed to the station.
  constructor(post, save) {
    this.#post = post;
    const confirming = (shown) => {
      $("confirm").hidden = !shown;
      if (shown) $("confirm-no").focus();
    };
    for (const name of ["stop", "safe"]) $(name).onclick = () => this.halt(name);
    $("refusal").onclick = () => ($("refusal").hidden = true);
    $("arm").onclick = () => confirming(true);
    $("confirm-no").onclick = () => confirming(false);
    $("confirm-yes").onclick = () => {
      this.#send("arm");
      confirming(false);
    };
    for (const name of ["disarm", "clear"]) $(name).onclick = () => this.#send(name);
    for (const name of ["command", "gains"]) $(`${name}-tab`).onclick = () => showTab(name);
    $("command-name").onchange = () => this.#showForm();
    $("save").onclick = save;
    onSubmit($("command"), (typed) => this.#send($("command-name").value, typed));
    onSubmit($("note"), (typed) => this.#send("note", typed) && $("note").reset());
    onSubmit($("gains"), (typed) => {
      // Only what was changed: the rest would come back rounded, and no longer follow the rig.
      const changed = Object.entries(typed).filter(
        ([key, text]) => text !== $("gains").elements.namedItem(key).dataset.shown,
      );
      if (changed.length) this.#send("gains", Object.fromEntries(changed));
    });
  }

  halt(name) {
    this.#send(name);
    $("confirm").hidden = true;
  }

  begin({ commands, live }) {
    const chosen = $("command-name").value || "slew";
    const same = JSON.stringify(commands) === JSON.stringify(this.#forms);
    this.#forms = commands;
    $("confirm").hidden = true;
    if (same && live) return;
    const names = Object.keys(commands)
      .filter((name) => !OWN_CONTROLS.includes(name))
      .sort();
    $("command-name").replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
    this.#showForm();
    showTab(live ? "command" : "gains");
  }

  show({ status, link, gains, commands }) {
    const usable = Boolean(link) && !link.stale && !status.ended;
    $("arm").disabled = !usable || status.mode !== "standby";
    $("disarm").disabled = !usable || status.mode !== "armed";
    $("clear").disabled = !usable || ["armed", "braking"].includes(status.mode);
    $("send").disabled = $("apply").disabled = !usable;
    if ($("arm").disabled) $("confirm").hidden = true;
    if (gains) {
      const advice = link ? " Changes are logged." : "";
      write(
        $("gains-help"),
        gains.length ? `Of ${status.law}.${advice}` : `${status.law || "The law"} has no gains.`,
      );
      $("gain-fields").replaceChildren(...gains.map((field) => control(field, true, !link)));
    }
    if (commands) $("outcomes").replaceChildren(...commands.toReversed().map(outcome));
    if (commands?.length) this.#showRefusal(commands.at(-1));
  }

  showSaved(text) {
    write($("saved"), text);
    $("saved").scrollIntoView({ block: "nearest" });
  }

  #send(name, typed = {}) {
    const sent = this.#post(name, typed);
    if (!sent) {
      const refusal = [name, "rejected", "the station has gone, so it was not sent"];
      $("outcomes").prepend(outcome(refusal));
      this.#showRefusal(refusal);
    }
    return sent;
  }

  // Beside the buttons, since the list of outcomes may be out of sight.
  #showRefusal([name, status, reason]) {
    $("refusal").hidden = !(BUTTONS.includes(name) && LEVELS[status] === "bad");
    write($("refusal"), `${name.toUpperCase()} ${status}: ${reason}`);
    clearTimeout(this.#refusalTimer);
    this.#refusalTimer = setTimeout(() => ($("refusal").hidden = true), REFUSAL_MS);
  }

  #showForm() {
    const { help = "", fields = [] } = this.#forms[$("command-name").value] ?? {};
    write($("command-help"), help);
    $("command-fields").replaceChildren(...fields.map((field) => control(field, false, false)));
  }
}

function showTab(chosen) {
  for (const name of ["command", "gains"]) {
    $(name).classList.toggle("behind", name !== chosen);
    $(`${name}-tab`).ariaSelected = name === chosen;
  }
}

function onSubmit(form, act) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    act(Object.fromEntries(new FormData(form)));
    // Out of the text box, so that Esc makes safe while the command runs.
    document.activeElement.blur();
  });
}

// A gain's field holds its present value. A command's is empty, and shows its default faintly.
function control({ key, label, unit, kind, required, shown, hint, choices }, filled, disabled) {
  const common = { name: key, required, disabled, title: hint };
  const input =
    kind === "choice"
      ? make(
          "select",
          common,
          new Option(shown && `(${shown})`, ""),
          ...choices.map((choice) => new Option(choice)),
        )
      : make("input", {
          ...common,
          placeholder: shown || (hint === "a number" ? "" : hint),
          autocomplete: "off",
        });
  if (filled) input.value = input.dataset.shown = shown;
  return make("label", { title: key }, make("span", {}, label, make("small", {}, unit && ` ${unit}`)), input);
}

function outcome([name, status, reason]) {
  return make(
    "li",
    { className: LEVELS[status] ?? "" },
    make("b", {}, status),
    make("span", {}, reason ? `${name}: ${reason}` : name),
  );
}
