"""The page that links to a survey and asks for its completion code."""

CODE_FIELD = "completion_code"
COLUMNS = ("url",)
# The script passes on the ids in the page's own address, so that the survey's data can be joined to the pay.
TEMPLATE = f"""<p>Keep this page open. Take the survey, and then enter the code that it shows at the end.</p>
<p><a id="survey" href="${{url}}" target="_blank" rel="noopener">Open the survey</a></p>
<p><label>Completion code <input name="{CODE_FIELD}" autocomplete="off" required></label></p>
<script>
var link = document.getElementById("survey"), ids = new URLSearchParams(location.search);
var address = new URL(link.href);
["workerId", "assignmentId", "hitId"].forEach(function (name) {{
  if (ids.get(name)) address.searchParams.set(name, ids.get(name));
}});
link.href = address;
if (ids.get("assignmentId") === "ASSIGNMENT_ID_NOT_AVAILABLE") link.removeAttribute("href");
</script>"""
