# Deploys a campaign to the work pool "fidctl". deploy/README.md has the steps.
name: fidctl

# fidctl is installed on the worker, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

deployments:
  - name: nightly
    entrypoint: fidctl.flows.pipeline.campaign_flow
    work_pool:
      name: fidctl
    parameters:
      file: "{{ $FIDCTL_CAMPAIGN }}"  # an absolute path on the worker's machine
      until: "06:00"                  # by the worker's clock
    schedules:
      - cron: "0 22 * * *"
        timezone: UTC
