"""Short steps and readings for tests on a Prolific `World`."""


def work(world, seconds, people=None):
    """Everyone who can, or so many, starts now. `seconds` is one time for all, or a list with each one's."""
    times = seconds if isinstance(seconds, list) else [seconds] * len(world.on_offer()[:people])
    started = [world.reserve(worker=f"W{len(world.workspace.submissions)}") for _ in times]
    if world.settings.survey:
        for each in started:
            world.workspace.start(each)
        ends = [
            lambda each=each: world.workspace.complete(each, each.study.completion_code) for each in started
        ]
    else:
        ends = [world.arrive(each) for each in started]
    elapsed = 0
    for time, end in sorted(zip(times, ends, strict=True), key=lambda pair: pair[0]):
        world.wait(seconds=time - elapsed)
        world.emulator.now()
        elapsed = time
        end()
    world.tick()
    return started


def studies(world):
    return [
        (each.reward_cents, each.fields["estimated_completion_time"], each.places) for each in world.hits()
    ]


def rewards_on_offer(world):
    return [study.reward_cents for study in world.on_offer()]


def paid(world, kind):
    return [charge.amount_cents for each, charge in world.payments() if each == kind]


def attention(world):
    return " ".join(world.status()["attention"])
