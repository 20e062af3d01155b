package kube

import (
	"slices"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// The marks of kubectl apply, Argo CD, Flux and Helm.
var (
	appliedAnnotations = []string{
		corev1.LastAppliedConfigAnnotation, "argocd.argoproj.io/tracking-id", "meta.helm.sh/release-name",
	}
	appliedLabels = []string{
		"app.kubernetes.io/instance", "argocd.argoproj.io/instance", "kustomize.toolkit.fluxcd.io/name", "helm.toolkit.fluxcd.io/name",
	}
)

// IsApplied reports whether an object comes from a manifest, so that a tool would undo a change to it, or create it again.
func IsApplied(obj metav1.ObjectMeta) bool {
	return slices.ContainsFunc(appliedAnnotations, func(name string) bool { return metav1.HasAnnotation(obj, name) }) ||
		slices.ContainsFunc(appliedLabels, func(name string) bool { return metav1.HasLabel(obj, name) }) ||
		obj.Labels["app.kubernetes.io/managed-by"] == "Helm" ||
		slices.ContainsFunc(obj.ManagedFields, func(entry metav1.ManagedFieldsEntry) bool {
			return entry.Operation == metav1.ManagedFieldsOperationApply
		})
}
