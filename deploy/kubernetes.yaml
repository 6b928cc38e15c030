# One daemon on Postgres, with HTTPS in front of Prolific's task server.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: finishthem
spec:
  # A task server knows only its own daemon's campaigns, so a second replica would turn participants away.
  replicas: 1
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
            # Right only if nothing but the ingress can reach the task server.
            - name: FORWARDED_ALLOW_IPS
              value: "*"
          envFrom:
            - secretRef:
                name: finishthem
          ports:
            - name: monitor
              containerPort: 9464
            # In the campaign file: listen = "0.0.0.0:8770".
            - name: tasks
              containerPort: 8770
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
apiVersion: v1
kind: Service
metadata:
  name: finishthem-tasks
spec:
  selector:
    app.kubernetes.io/name: finishthem
  ports:
    - name: tasks
      port: 80
      targetPort: tasks
---
# Replace the host, and have your cluster put its certificate in the secret.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: finishthem-tasks
spec:
  tls:
    - hosts: [tasks.example.org]
      secretName: finishthem-tasks-tls
  rules:
    - host: tasks.example.org
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: finishthem-tasks
                port: { name: tasks }
