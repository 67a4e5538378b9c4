{{- if .Values.admissionPolicy.enabled }}
{{- $name := printf "%s-pod-rights" (include "duopool.name" .) }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels: {{- include "duopool.labels" (list . "admission") | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [duopool.io]
        apiVersions: ["*"]
        resources: [workflows, workflowtemplates, cronworkflows]
        operations: [CREATE, UPDATE]
      # A slice can hold the copy of a template that a run uses.
      - apiGroups: [duopool.io]
        apiVersions: ["*"]
        resources: [workflowslices]
        operations: [CREATE]
  variables:
    - name: retry
      expression: object.metadata.?annotations[?'duopool.io/retry'].orValue('')
    # A Workflow's template may propagate any label, and Kueue's always go on its pods.
    - name: podLabels
      expression: >-
        request.resource.resource != 'workflows' ? [] :
        object.spec.?propagateLabels.orValue(object.spec.?from.hasValue() ? ['*'] : []) +
        ['kueue.x-k8s.io/queue-name', 'kueue.x-k8s.io/priority-class']
    - name: startsNothing
      expression: >-
        request.operation == 'UPDATE' && object.spec == oldObject.spec &&
        variables.podLabels.all(key, key == '*' ?
          object.metadata.?labels.orValue({}) == oldObject.metadata.?labels.orValue({}) :
          object.metadata.?labels[?key].orValue('') == oldObject.metadata.?labels[?key].orValue('')) &&
        (variables.retry == '' || variables.retry == oldObject.metadata.?annotations[?'duopool.io/retry'].orValue(''))
    - name: makesClaims
      expression: >-
        request.resource.resource != 'workflowslices' &&
        (request.resource.resource == 'cronworkflows' ? object.spec.workflowSpec : object.spec).?volumeClaims.orValue([]).size() > 0
  validations:
    - expression: >-
        authorizer.group('').resource('pods').namespace(request.namespace).check('create').allowed() ||
        variables.startsNothing
      reason: Forbidden
      messageExpression: >-
        'a ' + request.kind.kind + ' creates pods, so creating, editing or retrying one needs the right to create pods in the namespace ' +
        request.namespace
    - expression: >-
        !variables.makesClaims || (request.operation == 'UPDATE' && object.spec == oldObject.spec) ||
        authorizer.group('').resource('persistentvolumeclaims').namespace(request.namespace).check('create').allowed()
      reason: Forbidden
      messageExpression: >-
        'volumeClaims needs the right to create persistentvolumeclaims in the namespace ' + request.namespace
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels: {{- include "duopool.labels" (list . "admission") | nindent 4 }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
{{- end }}
