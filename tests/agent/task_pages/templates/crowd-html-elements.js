// A stand-in for Amazon's script, written from its documented behaviour: it reads the address, adds a
// button, and posts one field, taskAnswers, through a form of its own.
customElements.define("crowd-input", class extends HTMLElement {
  connectedCallback() {
    if (!this.shadowRoot) this.attachShadow({ mode: "open" }).innerHTML = "<input>";
  }
  get value() { return this.shadowRoot.firstChild.value; }
});
customElements.define("crowd-form", class extends HTMLElement {
  connectedCallback() {
    document.addEventListener("DOMContentLoaded", () => setTimeout(() => {
      this.insertAdjacentHTML("beforeend", '<crowd-button form-action="submit">Submit</crowd-button>');
      this.lastChild.onclick = () => this.submit();
    }));
  }
  submit() {
    if ([...this.querySelectorAll("[required]")].some((field) => !field.value)) return;
    if (!this.dispatchEvent(new Event("submit", { cancelable: true }))) return;
    const query = new URLSearchParams(location.search);
    const answers = [...this.querySelectorAll("[name]")].map((field) => [field.getAttribute("name"), field.value]);
    const form = document.body.appendChild(document.createElement("form"));
    form.method = "post";
    form.action = query.get("turkSubmitTo") + "/mturk/externalSubmit";
    form.innerHTML = '<input type="hidden" name="assignmentId"><input type="hidden" name="taskAnswers">';
    form.assignmentId.value = query.get("assignmentId");
    form.taskAnswers.value = JSON.stringify([Object.fromEntries(answers)]);
    form.submit();
  }
});
