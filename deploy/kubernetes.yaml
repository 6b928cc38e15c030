# Two daemons that share the campaigns through Postgres. Either takes over from the other.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: finishthem
spec:
  replicas: 2
  # A new version migrates the database as it starts, so no old one may still be running.
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: finishthem
  template:
    metadata:
      labels:
        app.kubernetes.io/name: finishthem
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # SIGTERM lets the tick in hand finish, and one call may take a minute.
      terminationGracePeriodSeconds: 120
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: finishthem
      containers:
        - name: daemon
          # Replace this with your own build of deploy/Dockerfile. No image is published.
          image: registry.invalid/finishthem:local
          args: ["run", "--forever", "--live", "--monitor", "0.0.0.0:9464"]
          env:
            # Named apart, so that a pod cannot start without it and keep a ledger of its own.
            - name: FINISHTHEM_DB
              valueFrom:
                secretKeyRef:
                  name: finishthem
                  key: FINISHTHEM_DB
          envFrom:
            - secretRef:
                name: finishthem
          ports:
            - name: monitor
              containerPort: 9464
          startupProbe:
            httpGet: { path: /healthz, port: monitor }
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: monitor }
            periodSeconds: 30
            timeoutSeconds: 10
          readinessProbe:
            httpGet: { path: /readyz, port: monitor }
            periodSeconds: 15
            timeoutSeconds: 10
          resources:
            requests: { cpu: 250m, memory: 512Mi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: scratch
              mountPath: /tmp
      volumes:
        - name: scratch
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: finishthem
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: finishthem
