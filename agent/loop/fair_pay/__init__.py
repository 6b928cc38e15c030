"""Pay for the time that work really takes, on a marketplace that judges pay by that time.

A task's time runs from its start to its end, and is at most the time allowed. It counts if most of the task
was answered and it was not rejected. Each person counts once, and the measured time is the median across
people. It is trusted once ten people have been timed, or five who were all slower than the estimate. Then
rewards rise with it, and come back down if later people are quicker. Whoever it shows to have worked for less
than the floor gets a top-up. A rise or a top-up that would pass its bound waits for a person.
"""
