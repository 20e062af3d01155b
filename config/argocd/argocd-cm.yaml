# Health checks and actions. Argo CD gives these scripts no string and no math library.
# The actions set annotations, which self-heal leaves alone.
apiVersion: v1
kind: ConfigMap
metadata:
  name: argocd-cm
data:
  # A receiver's outage shows in Delivering, which this ignores, so that it blocks no sync wave.
  resource.customizations.health.outhook.dev_WebhookSubscription: &health |
    local status = obj.status or {}
    local conditions = {}
    for _, condition in ipairs(status.conditions or {}) do
      conditions[condition.type] = condition
    end
    local ready, stalled = conditions.Ready, conditions.Stalled

    if ready == nil or status.observedGeneration ~= obj.metadata.generation then
      return {status = "Progressing", message = "waiting for Outhook"}
    elseif obj.spec ~= nil and obj.spec.suspend then
      return {status = "Suspended", message = "spec.suspend is true"}
    elseif ready.reason == "Suspended" then
      return {status = "Suspended", message = ready.message}
    elseif ready.status == "True" then
      return {status = "Healthy", message = ready.message}
    elseif stalled ~= nil and stalled.status == "True" then
      return {status = "Degraded", message = ready.message}
    end
    return {status = "Progressing", message = ready.message}
  resource.customizations.health.outhook.dev_WebhookAPIKey: *health
  resource.customizations.health.outhook.dev_WebhookConfig: *health
  resource.customizations.health.outhook.dev_WebhookDelivery: *health
  resource.customizations.health.outhook.dev_WebhookEventType: *health
  resource.customizations.health.outhook.dev_WebhookSource: *health
  resource.customizations.health.outhook.dev_WebhookTenant: *health

  resource.customizations.actions.outhook.dev_WebhookDelivery: |
    discovery.lua: |
      return {retry = {disabled = (obj.status or {}).phase == "InFlight"}}
    definitions:
    - name: retry
      action.lua: |
        obj.metadata.annotations = obj.metadata.annotations or {}
        obj.metadata.annotations["outhook.dev/retry"] = require("os").time() .. "-" .. obj.metadata.resourceVersion
        return obj

  resource.customizations.actions.outhook.dev_WebhookSubscription: |
    discovery.lua: |
      return {test = {disabled = obj.spec.suspend == true}, resume = {disabled = (obj.status or {}).disabledAt == nil}}
    definitions:
    - name: test
      action.lua: |
        obj.metadata.annotations = obj.metadata.annotations or {}
        obj.metadata.annotations["outhook.dev/test"] = require("os").time() .. "-" .. obj.metadata.resourceVersion
        return obj
    - name: resume
      action.lua: |
        obj.metadata.annotations = obj.metadata.annotations or {}
        obj.metadata.annotations["outhook.dev/resume"] = require("os").time() .. "-" .. obj.metadata.resourceVersion
        return obj
