# Code generated from charts/duopool by make generate. DO NOT EDIT.
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: duopool-controller
  namespace: "duopool-system"
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.1.0"
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: duopool-pools
  namespace: "duopool-system"
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: pools
    app.kubernetes.io/version: "0.1.0"
data:
  pools.yaml: |
    a:
      selector:
        matchLabels:
          duopool.io/pool: A
    b:
      resources:
        limits:
          nvidia.com/gpu: 1
      selector:
        matchLabels:
          duopool.io/pool: B
      tolerations:
      - key: nvidia.com/gpu
        operator: Exists
---
# Anybody's task may use a ClusterWorkflowTemplate, and its run then holds a copy. So everybody may read one, the controller included.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: duopool-cluster-templates
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: roles
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups: [duopool.io]
    resources: [clusterworkflowtemplates]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: duopool-controller
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.1.0"
rules:
  - apiGroups:
    - ""
    resources:
    - configmaps
    verbs:
    - create
  - apiGroups:
    - ""
    resources:
    - events
    verbs:
    - list
    - watch
  - apiGroups:
    - ""
    resources:
    - limitranges
    - resourcequotas
    verbs:
    - list
  - apiGroups:
    - ""
    resources:
    - persistentvolumeclaims
    verbs:
    - create
    - get
  - apiGroups:
    - ""
    resources:
    - pods
    verbs:
    - create
    - delete
    - get
    - list
    - patch
    - watch
  - apiGroups:
    - ""
    resources:
    - pods/log
    verbs:
    - get
  - apiGroups:
    - authorization.k8s.io
    resources:
    - localsubjectaccessreviews
    verbs:
    - create
  - apiGroups:
    - duopool.io
    resources:
    - backfills
    verbs:
    - delete
    - list
    - watch
  - apiGroups:
    - duopool.io
    resources:
    - backfills/status
    - cronworkflows/finalizers
    - cronworkflows/status
    - workflows/finalizers
    verbs:
    - update
  - apiGroups:
    - duopool.io
    resources:
    - cacheshards
    verbs:
    - create
    - list
    - patch
  - apiGroups:
    - duopool.io
    resources:
    - clusterworkflowtemplates
    - workflowtemplates
    verbs:
    - get
    - list
  - apiGroups:
    - duopool.io
    resources:
    - cronworkflows
    verbs:
    - get
    - list
    - watch
  - apiGroups:
    - duopool.io
    resources:
    - dailyusages
    verbs:
    - create
    - list
    - update
  - apiGroups:
    - duopool.io
    resources:
    - durationhistories
    - locktables
    verbs:
    - create
    - get
    - update
  - apiGroups:
    - duopool.io
    resources:
    - sharedpools
    verbs:
    - create
    - delete
    - list
    - patch
  - apiGroups:
    - duopool.io
    resources:
    - workflowrecords
    verbs:
    - create
    - delete
    - get
    - list
    - patch
    - update
  - apiGroups:
    - duopool.io
    resources:
    - workflows
    - workflowslices
    verbs:
    - create
    - delete
    - get
    - list
    - patch
    - watch
  - apiGroups:
    - duopool.io
    resources:
    - workflows/status
    verbs:
    - patch
  - apiGroups:
    - events.k8s.io
    resources:
    - events
    verbs:
    - create
    - patch
  - {"apiGroups":["batch"],"resources":["jobs"],"verbs":["get","list","watch","create","patch","delete"]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: duopool-view
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: roles
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [duopool.io]
    resources: [workflows, workflows/status, workflowtemplates, cronworkflows, cronworkflows/status, workflowslices, durationhistories, sharedpools]
    verbs: [get, list, watch]
  - apiGroups: [duopool.io]
    resources: [workflowrecords, dailyusages, locktables, cacheshards, backfills, backfills/status]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: duopool-edit
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: roles
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [duopool.io]
    resources: [workflows, workflowtemplates, cronworkflows, backfills, durationhistories]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
  # A record that lists kept files stays until somebody deletes it.
  - apiGroups: [duopool.io]
    resources: [workflowrecords]
    verbs: [delete]
  # Deleting the shards empties the cache.
  - apiGroups: [duopool.io]
    resources: [cacheshards]
    verbs: [delete, deletecollection]
---
# Those who may start a run may not approve its steps, unless they are also bound to this role or are the namespace's admin.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: duopool-approve
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: roles
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [duopool.io]
    resources: [workflows]
    verbs: [get, list, watch, patch, approve]
  - apiGroups: [duopool.io]
    resources: [workflowslices]
    verbs: [get, list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: duopool-cluster-templates
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: roles
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: duopool-cluster-templates}
subjects: [{apiGroup: rbac.authorization.k8s.io, kind: Group, name: "system:authenticated"}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: duopool-controller
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: duopool-controller}
subjects:
  - {kind: ServiceAccount, name: duopool-controller, namespace: "duopool-system"}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: duopool-controller-lease
  namespace: "duopool-system"
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.1.0"
rules:
  # RBAC cannot limit a creation by name.
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
  - {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [duopool-controller], verbs: [get, update]}
  - {apiGroups: [""], resources: [events], verbs: [create, patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: duopool-controller-lease
  namespace: "duopool-system"
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: duopool-controller-lease}
subjects:
  - {kind: ServiceAccount, name: duopool-controller, namespace: "duopool-system"}
---
apiVersion: v1
kind: Service
metadata:
  name: duopool-metrics
  namespace: "duopool-system"
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.1.0"
spec:
  selector:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: controller
  ports:
    - {name: metrics, port: 8080, targetPort: metrics}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: duopool-controller
  namespace: "duopool-system"
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.1.0"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: duopool
      app.kubernetes.io/instance: "duopool"
      app.kubernetes.io/component: controller
  template:
    metadata:
      labels:
        app.kubernetes.io/name: duopool
        app.kubernetes.io/instance: "duopool"
        app.kubernetes.io/component: controller
        app.kubernetes.io/version: "0.1.0"
      annotations:
        checksum/pools: 2843b5d038077a78e6a7cc7a202906f05efa62a37cd29ea4e7bf80f1c2f49724
        runner-image: duopool:0.1.0
    spec:
      serviceAccountName: duopool-controller
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: duopool
              app.kubernetes.io/instance: "duopool"
              app.kubernetes.io/component: controller
      containers:
        - name: controller
          image: "duopool:0.1.0"
          imagePullPolicy: IfNotPresent
          command: [/duopool-controller]
          args:
            - --leader-elect
            - --pools=/etc/duopool/pools.yaml
            - "--runner-image=$(RUNNER_IMAGE)"
            - --max-solver-time=1m
            - --keep-records=30d
            - --object-kinds=jobs.batch
            - --cache-max-age=30d
            - --cache-max-size=1Ti
            - --health-probe-bind-address=:8081
            - --metrics-bind-address=:8080
          ports:
            - {name: health, containerPort: 8081}
            - {name: metrics, containerPort: 8080}
          livenessProbe:
            httpGet: {path: /healthz, port: health}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: health}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 200m
              memory: 256Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: pools, mountPath: /etc/duopool, readOnly: true}
      volumes:
        - name: pools
          configMap: {name: duopool-pools}
---
# The built-in schema for leader election covers only the service accounts of kube-system.
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: duopool-controller-lease
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.1.0"
spec:
  priorityLevelConfiguration: {name: leader-election}
  matchingPrecedence: 250
  distinguisherMethod: {type: ByUser}
  rules:
    - subjects:
        - kind: ServiceAccount
          serviceAccount:
            name: duopool-controller
            namespace: "duopool-system"
      resourceRules:
        - apiGroups: [coordination.k8s.io]
          resources: [leases]
          namespaces: ["duopool-system"]
          verbs: [get, create, update]
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: duopool-pod-rights
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: admission
    app.kubernetes.io/version: "0.1.0"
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
  name: duopool-pod-rights
  labels:
    app.kubernetes.io/name: duopool
    app.kubernetes.io/instance: "duopool"
    app.kubernetes.io/component: admission
    app.kubernetes.io/version: "0.1.0"
spec:
  policyName: duopool-pod-rights
  validationActions: [Deny]
