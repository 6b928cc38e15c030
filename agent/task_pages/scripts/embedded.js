// Scripts that find no assignmentId in the address would take the page for a preview.
const address = new URL(location);
address.searchParams.set("assignmentId", assignment);
address.searchParams.set("turkSubmitTo", location.origin);
for (const name of ["hitId", "workerId"]) if (!param(name)) address.searchParams.set(name, assignment);
if (/^http/.test(address.protocol)) history.replaceState(history.state, "", address);

// Forms cannot nest, so the marketplace's form takes on the names and handlers of the template's own.
window.ftForm = () => {
  const own = document.querySelector("ft-form");
  for (const { name, value } of own.attributes) {
    if (/^(id|name|novalidate|on\w+)$/.test(name) && !host.ftNamed) host.setAttribute(name, value);
  }
  host.ftNamed = true;
  own.remove();
};
