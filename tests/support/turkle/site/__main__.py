"""Serves a new Turkle as `runserver` would, prints its port and token, and ends with its standard input."""

import gc
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import django
from django.core.management import call_command
from django.db.backends.signals import connection_created

os.environ["DJANGO_SETTINGS_MODULE"] = "tests.support.turkle.site.settings"


def _skip_the_disk(connection, **_):
    connection.cursor().execute("PRAGMA synchronous = OFF")


def main():
    gc.disable()
    django.setup()
    from django.contrib.auth.models import User
    from django.contrib.staticfiles.handlers import StaticFilesHandler
    from django.core.servers.basehttp import ThreadedWSGIServer, WSGIRequestHandler
    from django.core.wsgi import get_wsgi_application
    from rest_framework.authtoken.models import Token

    class Handler(WSGIRequestHandler):
        # Or each reply on a kept connection waits 40 ms for an acknowledgement.
        disable_nagle_algorithm = True

    connection_created.connect(_skip_the_disk)
    call_command("migrate", run_syncdb=True, verbosity=0, skip_checks=True)
    token = Token.objects.create(user=User.objects.create_superuser("requester", password="requester"))
    server = ThreadedWSGIServer(("127.0.0.1", 0), Handler)
    # One thread keeps one connection to SQLite, which is quicker and never finds it locked.
    application, one = StaticFilesHandler(get_wsgi_application()), ThreadPoolExecutor(1)
    server.set_app(lambda *request: one.submit(application, *request).result())
    gc.freeze()
    gc.enable()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(server.server_port, token.key, flush=True)
    sys.stdin.read()


main()
