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
        resources: [workflows, workflowtemplates, clusterworkflowtemplates, cronworkflows, backfills]
        operations: [CREATE, UPDATE]
      # A slice can hold the copy of a template that a run uses.
      - apiGroups: [duopool.io]
        apiVersions: ["*"]
        resources: [workflowslices]
        operations: [CREATE]
      # A shard holds the template of the pod that deletes cached files.
      - apiGroups: [duopool.io]
        apiVersions: ["*"]
        resources: [cacheshards]
        operations: [CREATE, UPDATE]
  variables:
    # This is empty for a ClusterWorkflowTemplate, which makes pods in any namespace and so takes the rights in all of them.
    - name: scope
      expression: "request.resource.resource == 'clusterworkflowtemplates' ? '' : request.namespace"
    # The annotations with which this request answers an approval.
    - name: answers
      expression: >-
        request.resource.resource != 'workflows' || request.operation != 'UPDATE' ? [] :
        object.metadata.?annotations.orValue({}).filter(key,
          key.matches('^(approve|reject|answer)[.]duopool[.]io/') &&
          oldObject.metadata.?annotations[?key] != optional.of(object.metadata.annotations[key]))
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
        request.operation == 'UPDATE' && request.resource.resource != 'cacheshards' && object.spec == oldObject.spec &&
        variables.podLabels.all(key, key == '*' ?
          object.metadata.?labels.orValue({}) == oldObject.metadata.?labels.orValue({}) :
          object.metadata.?labels[?key].orValue('') == oldObject.metadata.?labels[?key].orValue('')) &&
        (variables.retry == '' || variables.retry == oldObject.metadata.?annotations[?'duopool.io/retry'].orValue(''))
    - name: makesClaims
      expression: >-
        !(request.resource.resource in ['workflowslices', 'cacheshards', 'backfills']) &&
        (request.resource.resource == 'cronworkflows' ? object.spec.workflowSpec : object.spec).?volumeClaims.orValue([]).size() > 0
  validations:
    - expression: >-
        authorizer.group('').resource('pods').namespace(variables.scope).check('create').allowed() ||
        variables.startsNothing
      reason: Forbidden
      messageExpression: >-
        'a ' + request.kind.kind + ' creates pods, so creating, editing or retrying one needs the right to create pods in ' +
        (variables.scope == '' ? 'all namespaces' : 'the namespace ' + variables.scope)
    - expression: >-
        !variables.makesClaims || (request.operation == 'UPDATE' && object.spec == oldObject.spec) ||
        authorizer.group('').resource('persistentvolumeclaims').namespace(variables.scope).check('create').allowed()
      reason: Forbidden
      messageExpression: >-
        'volumeClaims needs the right to create persistentvolumeclaims in ' + (variables.scope == '' ? 'all namespaces' : 'the namespace ' + variables.scope)
    - expression: >-
        variables.answers.size() == 0 ||
        authorizer.group('duopool.io').resource('workflows').namespace(request.namespace).name(request.name).check('approve').allowed()
      reason: Forbidden
      messageExpression: >-
        'answering an approval needs the verb approve on workflows.duopool.io in the namespace ' + request.namespace
    - expression: >-
        variables.answers.all(key, key.startsWith('answer.') || object.metadata.annotations[key] == request.userInfo.username)
      reason: Forbidden
      messageExpression: >-
        'the value of an approve or a reject annotation must be your own user name, ' + request.userInfo.username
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
