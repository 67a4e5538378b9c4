# Code generated from the Lua files beside it by make generate. DO NOT EDIT.
# A patch of Argo CD's ConfigMap argocd-cm.
data:
  resource.customizations.health.duopool.io_Workflow: |
    -- Argo CD's health check for Duopool's Workflows. It uses no Lua library, since Argo CD opens none by default.

    ---@alias Health "Healthy"|"Progressing"|"Suspended"|"Degraded"

    ---@class Workflow
    ---@field metadata {generation: integer}
    ---@field status {observedGeneration: integer?, phase: string?, conditions: {type: string, message: string}[]?}?

    ---@type Workflow
    local workflow = obj
    local status = workflow.status or {}

    if status.observedGeneration ~= workflow.metadata.generation then
      return { status = "Progressing", message = "Waiting for the controller to see this spec" }
    end

    ---@type table<string, Health>
    local healthOf = {
      Succeeded = "Healthy",
      Suspended = "Suspended",
      Failed = "Degraded",
      Cancelled = "Degraded",
      Invalid = "Degraded",
    }

    ---@type string
    local message = ""
    for _, condition in ipairs(status.conditions or {}) do
      if condition.type == "Ready" then
        message = condition.message
      end
    end

    return { status = healthOf[status.phase] or "Progressing", message = message }
  resource.customizations.health.duopool.io_CronWorkflow: |
    -- Argo CD's health check for Duopool's CronWorkflows. A WorkflowTemplate has no status, and needs none.

    ---@class CronWorkflow
    ---@field metadata {generation: integer}
    ---@field status {observedGeneration: integer?, conditions: {type: string, status: string, reason: string, message: string}[]?}?

    ---@type CronWorkflow
    local cron = obj
    local status = cron.status or {}

    if status.observedGeneration == cron.metadata.generation then
      for _, condition in ipairs(status.conditions or {}) do
        if condition.type == "Ready" then
          if condition.status ~= "True" or condition.reason == "CreateFailed" then
            return { status = "Degraded", message = condition.message }
          end
          return { status = condition.reason == "Suspended" and "Suspended" or "Healthy", message = condition.message }
        end
      end
    end

    return { status = "Progressing", message = "Waiting for the controller to see this spec" }
