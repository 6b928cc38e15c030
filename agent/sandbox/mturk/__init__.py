"""An emulator of MTurk's requester API and worker site, from AWS's documentation and requesters' reports.

It has HITs and their types, assignments, bonuses, the balance, qualification types and grants, and
notifications, with the API's limits, paging and request tokens, and with expiry, auto-approval and deletion.

It refuses worker blocks, messages to workers, qualification requests, `UpdateQualificationType`, uploads,
review policies, layouts, premium qualifications and `QuestionForm` questions. It checks no signatures. Where
no source gives an error's code, the code is its own.

A boto3 client reaches it by `in_process.attach`, or over HTTP by `server`.
"""
