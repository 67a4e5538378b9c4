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
