# A pod for each agent. Push the image that image.sh builds, name it below, and then:
#
#   kubectl create secret generic opinet --from-literal=OPINET_TOKEN="$(opinet token)"
#   kubectl apply -f deploy/kubernetes.yaml
#
# For another size, change `network.agents`, `parallelism` and `completions` together.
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
  # To finish a run whose pod was lost, apply this job again with the arguments
  # [resume, /runs/paper-001, --listen, "0.0.0.0:7400"]. The agents wait five minutes for it.
  backoffLimit: 0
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
          args: [coordinator, --listen, "0.0.0.0:7400", --set, network.agents=45, --log-format, json]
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
  template:
    spec:
      restartPolicy: OnFailure
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
      containers:
        - name: agent
          image: opinet
          imagePullPolicy: IfNotPresent
          args: [agent, --join, "opinet-coordinator:7400", --log-format, json]
          envFrom:
            - secretRef:
                name: opinet
          resources:
            requests:
              cpu: 50m
              memory: 16Mi
