package argo

import (
	"strings"

	"k8s.io/apimachinery/pkg/util/sets"
)

// argoFieldNames has the name of every field of an Argo spec, at any depth, in lower case. Argo's CRDs keep any other field and
// nothing reads it, so a misplaced or misspelt field does nothing there. Old versions of Argo ignored the case of a name.
var argoFieldNames = sets.New(strings.Fields(`
	accesskeysecret accountkeysecret action activedeadlineseconds addressingstyle affinity annotations archive archivelocation archivelogs
	arguments artifact artifactgc artifactory artifactpaths artifactrepositoryref artifacts auth automountserviceaccounttoken azure backoff
	basicauth blob body bodyfrom branch bucket cache cap casecret clientcert clientcertsecret clientkeysecret clusterscope compressionlevel
	concurrencypolicy configmap configmapkeyref configuration connectiontimeoutseconds container containers containerset continueon count
	createbucketifnotpresent daemon dag data database default deleted deletedelayduration dependencies depends depth description
	disablesubmodules dnsconfig dnspolicy duration enableencryption encryptionoptions end endpoint entrypoint enum error event executor
	executorplugins exitcode expression factor failed failedjobshistorylimit failfast failurecondition fetch flags forcefinalizerremoval
	format from fromexpression gcs git globalname hdfs headers hooks hostaliases hostnetwork http imagepullsecrets initcontainers inline
	inputs insecure insecureignorehostkey insecureskiptls insecureskipverify jqfilter jsonpath key kmsencryptioncontext kmskeyid labels
	labelselector labelsfrom limit manifest manifestfrom maxage maxduration memoize mergestrategy metadata method metrics
	mirrorvolumemounts mode mutexes name nodeantiaffinity nodeselector none oauth2 objectlocking onexit optional oss outputs parallelism
	parameter parameters passwordsecret path pendingtimeout plugin poddisruptionbudget podgc podmetadata podpriorityclassname podresources
	podspecpatch priority priorityclassname prometheus raw recursemode region repo resource resourceclaims result retries retrypolicy
	retrystrategy revision rolearn s3 savestreamviafile schedulername schedules script secondsaftercompletion secondsafterfailure
	secondsaftersuccess secretkeysecret securitycontext semaphores serversidecustomerkeysecret serviceaccountkeysecret serviceaccountname
	sessiontokensecret setownerreference shutdown sidecar sidecars singlebranch source spec sshprivatekeysecret start
	startingdeadlineseconds status steps stopstrategy strategy subpath successcondition successfuljobshistorylimit supplied suspend
	synchronization tar target tasks template templatedefaults templateref templates timeout timeoutseconds timezone tolerations
	transformation ttlstrategy url usernamesecret usesdkcreds value valuefrom volumeclaimgc volumeclaimtemplates volumemounts volumes when
	withitems withparam withsequence workflowmetadata workflowspec workflowtemplateref zip`)...)
