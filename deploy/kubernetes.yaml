# A pod for each agent. Push the image that image.sh builds, name it below, and then:
#
#   kubectl create secret generic opinet --from-literal=OPINET_TOKEN="$(opinet token)"
#   kubectl apply -f deploy/kubernetes.yaml
#
# For another size, change `network.agents`, `parallelism` and `completions` together.
#
# An evicted coordinator comes back and resumes the run in `--out`, while the agents wait for it. To
# finish a run whose jobs failed, or with another `--out` to start a new one:
#
#   kubectl delete job opinet-coordinator opinet-agents
#   kubectl apply -f deploy/kubernetes.yaml
apiVersion: v1
kind: Service
metadata:
  name: opinet-coordinator
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: opinet-coordinator
  ports:
    - name: grpc
      port: 7400
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: opinet-runs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 1Gi
---
apiVersion: batch/v1
kind: Job
metadata:
  name: opinet-coordinator
spec:
  # Only crashes count towards this.
  backoffLimit: 3
  # The next pod must wait until this one has let go of the folder.
  podReplacementPolicy: Failed
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions:
          - {type: DisruptionTarget, status: "True"}
      # SIGTERM, as from `kubectl delete pod`.
      - action: Ignore
        onExitCodes: {operator: In, values: [130]}
      # No consensus, bad input, or a run that failed and dismissed its agents.
      - action: FailJob
        onExitCodes: {operator: In, values: [1, 2, 3]}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: opinet-coordinator
    spec:
      restartPolicy: Never
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
      containers:
        - name: coordinator
          image: opinet
          imagePullPolicy: IfNotPresent
          args:
            - coordinator
            - --listen=0.0.0.0:7400
            - --set=network.agents=45
            - --out=/runs/paper
            - --resume
            # Each evicted agent can cost a recovery.
            - --max-recoveries=100
            - --wait=900
            - --log-format=json
          envFrom:
            - secretRef:
                name: opinet
          ports:
            - containerPort: 7400
          volumeMounts:
            - name: runs
              mountPath: /runs
      volumes:
        - name: runs
          persistentVolumeClaim:
            claimName: opinet-runs
---
apiVersion: batch/v1
kind: Job
metadata:
  name: opinet-agents
spec:
  parallelism: 45
  completions: 45
  backoffLimit: 20
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions:
          - {type: DisruptionTarget, status: "True"}
      - action: Ignore
        onExitCodes: {operator: In, values: [130]}
  template:
    spec:
      restartPolicy: Never
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
      containers:
        - name: agent
          image: opinet
          imagePullPolicy: IfNotPresent
          args: [agent, "--join=opinet-coordinator:7400", --wait=900, --log-format=json]
          envFrom:
            - secretRef:
                name: opinet
          resources:
            requests:
              cpu: 50m
              memory: 16Mi
