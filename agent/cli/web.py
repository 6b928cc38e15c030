"""The dashboard."""

from agent.cli.common import Commands

COMMANDS: Commands = []
