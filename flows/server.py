"""The Prefect server that fidctl starts, as a program: server.py PORT scheduling|embedded."""

import sys

import uvicorn
from prefect.server.api.server import create_app

from fidctl.flows.busy_database import RetryWhileBusy

if __name__ == "__main__":
    application = RetryWhileBusy(create_app(ephemeral=sys.argv[2] == "embedded", final=True))
    uvicorn.run(application, host="127.0.0.1", port=int(sys.argv[1]), log_level="error")
